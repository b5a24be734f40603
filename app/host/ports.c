/* `ippmeter ports`: what can be given to --port. It opens no device and starts no EAL. */
#include <net/if.h>
#include <string.h>

#include "../command.h"
#include "nics.h"
#include "port/kernel/interface.h"
#include "result/json.h"

#define ROW "%-15s %-6s %-15s %-4s %-10s %-9s %-9s"

/* What is unknown is 0 or NULL; an unknown numa_node is -1. */
struct port_row {
    const char *name;
    const char *kind;
    const char *driver;
    int numa_node;
    const char *link;
    uint64_t speed_bps;
    const char *tx;
    const char *rx;
    const char *note; /* what must be done before it can be used */
};

static json_t *text_or_null(const char *text)
{
    json_t *string = text && *text ? json_string(text) : NULL;

    return string ? string : json_null();
}

static json_t *add_row(json_t *ports, struct port_row row)
{
    json_t *port = json_pack(
        "{s:o, s:s, s:o, s:o, s:o, s:o, s:{s:s?, s:s?}, s:b, s:o}", "name", text_or_null(row.name),
        "kind", row.kind, "driver", text_or_null(row.driver), "numa_node",
        row.numa_node < 0 ? json_null() : json_integer(row.numa_node), "link",
        text_or_null(row.link), "speed_bps",
        row.speed_bps ? json_integer((json_int_t)row.speed_bps) : json_null(), "timestamps", "tx",
        row.tx, "rx", row.rx, "ready", !row.note, "note", text_or_null(row.note));

    return json_array_append_new(ports, port) == 0 ? port : NULL;
}

static void add_interface(json_t *ports, const struct interface *interface)
{
    const struct interface_stamps *stamps = &interface->stamps;
    const char *host_tx = stamps->kernel_tx ? "kernel" : "software";
    bool link = interface->up && interface->carrier;
    char note[64];

    snprintf(note, sizeof note, "sudo ip link set %s up", interface->name);
    json_t *port = add_row(ports, (struct port_row){
                                      .name = interface->name,
                                      .kind = "kernel",
                                      .driver = interface->driver,
                                      .numa_node = interface->numa_node,
                                      .link = link ? "up" : "down",
                                      .speed_bps = link ? interface->speed_bps : 0,
                                      .tx = stamps->hardware_tx ? "hardware" : host_tx,
                                      .rx = stamps->hardware_rx ? "hardware" : "kernel",
                                      .note = interface->up ? NULL : note,
                                  });

    json_object_set_new(port, "mac",
                        interface->raw_ip ? json_null()
                                          : json_string(mac_address_text(&interface->mac).text));
    json_object_set_new(port, "mtu", json_integer(interface->mtu));
}

static void add_interfaces(json_t *ports)
{
    struct if_nameindex *all = if_nameindex();
    struct interface interface;
    struct error gone;

    for (size_t i = 0; all && all[i].if_name; i++)
        if (interface_query(all[i].if_name, &interface, &gone) == 0 &&
            (interface.ethernet || interface.raw_ip))
            add_interface(ports, &interface);
    if (all)
        if_freenameindex(all);
}

static void add_nic(json_t *ports, const struct nic *nic)
{
    const char *interface = nic->interface.text;
    /* Only a kernel driver can tell the link without the device being started. */
    long carrier = sysfs_number(-1, "/sys/class/net/%s/carrier", interface);
    long mbps = sysfs_number(0, "/sys/class/net/%s/speed", interface);
    char note[192];

    snprintf(note, sizeof note, "%s%s%ssee ippmeter doctor --port %s", *interface ? "is " : "",
             interface, *interface ? "; " : "", nic->address.text);
    json_t *port =
        add_row(ports, (struct port_row){
                           .name = nic->address.text,
                           .kind = "pci",
                           .driver = nic->driver.text,
                           .numa_node = nic->numa_node,
                           .link = carrier < 0 ? NULL : (carrier ? "up" : "down"),
                           .speed_bps = carrier > 0 && mbps > 0 ? mbps * 1000000 : 0,
                           .tx = nic->known ? profile_tx_source_name(&nic->profile) : NULL,
                           .rx = nic->known ? profile_rx_source_name(&nic->profile) : NULL,
                           .note = nic->ready ? NULL : note,
                       });

    json_object_set_new(port, "interface", text_or_null(interface));
    json_object_set_new(port, "profile", text_or_null(nic->known ? nic->profile.name : NULL));
}

static int add_nics(json_t *ports, struct error *err)
{
    glob_t devices = sysfs_list(PCI_DEVICES "/*");
    int result = 0;

    for (size_t i = 0; i < devices.gl_pathc && result == 0; i++) {
        const char *address = basename(devices.gl_pathv[i]);
        struct nic nic;

        if (nic_exists(address) && (result = nic_read(address, &nic, err)) == 0)
            add_nic(ports, &nic);
    }
    globfree(&devices);
    return result;
}

static void print_port(FILE *out, const json_t *port)
{
    const json_t *node = json_at(port, "numa_node"), *speed = json_at(port, "speed_bps");
    const char *note = json_text_at(port, "note", NULL);
    char numa[24] = "-", link[32];
    double bps = json_number_value(speed);

    if (node)
        snprintf(numa, sizeof numa, "%lld", json_integer_value(node));
    if (speed)
        snprintf(link, sizeof link, "up %g%s", bps / (bps < 1e9 ? 1e6 : 1e9),
                 bps < 1e9 ? "M" : "G");
    fprintf(out, ROW "%s%s\n", json_text_at(port, "name", "-"), json_text_at(port, "kind", "-"),
            json_text_at(port, "driver", "-"), numa, speed ? link : json_text_at(port, "link", "-"),
            json_text_at(port, "timestamps.tx", "-"), json_text_at(port, "timestamps.rx", "-"),
            note ? " " : "", note ? note : "");
}

static void print_ports(FILE *out, const json_t *document)
{
    const json_t *ports = json_object_get(document, "ports");

    fprintf(out, ROW "\n", "port", "kind", "driver", "NUMA", "link", "tx stamps", "rx stamps");
    for (size_t i = 0; i < json_array_size(ports); i++)
        print_port(out, json_array_get(ports, i));
}

static int list_ports(struct invocation *invocation, struct error *err)
{
    json_t *document = json_pack("{s:s, s:[]}", "format", "ippmeter-ports/1", "ports");
    json_t *ports = json_object_get(document, "ports");

    add_row(ports, (struct port_row){.name = "sim",
                                     .kind = "sim",
                                     .numa_node = -1,
                                     .link = "up",
                                     .tx = "scheduled",
                                     .rx = "hardware"});
    if (!sysfs_is_copy())
        add_interfaces(ports);
    int result = add_nics(ports, err);

    if (result == 0)
        result = command_emit(invocation, document, print_ports, err);
    json_decref(document);
    return result;
}

COMMAND(ports, .order = 70, .summary = "list the ports and what they can stamp", .usage = "",
        .details = "The stamps are the best that each driver offers. A run checks that they come,\n"
                   "and its result names those it used. No device is opened or changed.\n",
        .examples = "ippmeter ports\nippmeter ports --json\n", .run = list_ports)
