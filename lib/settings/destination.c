#include "settings/destination.h"

#include <net/if.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "settings/host_names.h"
#include "settings/types.h"

/* RFC 4007 11: an interface's name or index after '%', inside any brackets. */
static int parse_scoped(const struct setting *row, const char *text, struct destination *dst,
                        struct error *err)
{
    const char *percent = strchr(text, '%');
    size_t bracket = *text == '[' && text[strlen(text) - 1] == ']';
    size_t length = strlen(percent + 1) - bracket;
    struct short_text address;

    snprintf(address.text, sizeof(address.text), "%.*s", (int)((size_t)(percent - text) - bracket),
             text + bracket);
    if (type_unicast.parse(row, address.text, &dst->address, err) < 0)
        return -1;
    if (!ip_address_is_link_local(&dst->address) || length == 0 || length >= sizeof(dst->scope))
        return error_set(err, STATUS_BAD_INPUT,
                         "'%.80s' is not a link-local address with its interface, such as "
                         "fe80::2%%eth1; for another address, name the interface with --port",
                         text);
    snprintf(dst->scope, sizeof(dst->scope), "%.*s", (int)length, percent + 1);
    return 0;
}

static int parse_destination(const struct setting *row, const char *text, void *value,
                             struct error *err)
{
    struct destination *dst = value;

    if (strchr(text, '%'))
        return parse_scoped(row, text, dst, err);
    if (host_name_is_valid(text)) {
        snprintf(dst->name, sizeof(dst->name), "%s", text);
        return 0;
    }
    if (ip_address_parse(text, &dst->address, err) < 0)
        return error_set(err, STATUS_BAD_INPUT, "%.400s, nor a host name", err->message);
    return type_unicast.parse(row, text, &dst->address, err);
}

static json_t *write_destination(const struct setting *row, const void *value)
{
    const struct destination *dst = value;

    if (*dst->name)
        return json_string(dst->name);
    if (*dst->scope)
        return json_sprintf("%s%%%s", ip_address_text(&dst->address).text, dst->scope);
    return type_unicast.write(row, &dst->address);
}

const struct setting_type type_destination = {"HOST", parse_destination,
                                              .write = write_destination};

bool destination_is_well_formed(const char *text)
{
    struct destination dst = {0};
    struct error ignored;

    return parse_destination(NULL, text, &dst, &ignored) == 0;
}

static int take_scope(struct settings *settings, const struct stream_settings *stream,
                      struct error *err)
{
    const char *scope = stream->destination.scope;
    char *port = stream->reverse ? settings->rx_port : settings->port;
    const char *named = strncmp(port, "xdp:", 4) == 0 ? port + 4 : port;
    char indexed[IF_NAMESIZE];

    if (!scope[strspn(scope, "0123456789")] &&
        if_indextoname((unsigned)strtoul(scope, NULL, 10), indexed))
        scope = indexed;
    /* The default port stays only until the first scope. */
    if (strcmp(port, PORT_AUTO) == 0 ||
        (!settings_given(settings, "port") && strcmp(port, "sim") == 0))
        snprintf(port, sizeof(settings->port), "%s", scope);
    else if (strcspn(named, ",") != strlen(scope) || strncmp(named, scope, strlen(scope)) != 0)
        return error_set(err, STATUS_BAD_INPUT,
                         "dst is on the link of %s, but the port is %.100s; make them agree", scope,
                         port);
    return 0;
}

static int resolve(struct settings *settings, struct stream_settings *stream, bool may_wait,
                   struct error *err)
{
    struct destination *dst = &stream->destination;
    unsigned asked = stream->asked_ip_version;
    unsigned version = asked                 ? asked
                       : stream->src.version ? stream->src.version
                                             : stream->gateway.version;

    if (asked == 5)
        return error_set(err, STATUS_BAD_INPUT, "ip_version is 4 or 6");
    if (*dst->name && host_name_address(dst->name, version, may_wait, &dst->address, err) < 0)
        return error_prefix(err, "dst");
    if (asked && dst->address.version && dst->address.version != asked)
        return error_set(err, STATUS_BAD_INPUT, "dst %s is not IPv%u; leave out -%u, or ip_version",
                         ip_address_text(&dst->address).text, asked, asked);
    return *dst->scope ? take_scope(settings, stream, err) : 0;
}

int destinations_resolve(struct settings *settings, bool may_wait, struct error *err)
{
    for (unsigned i = 0; i < settings->stream_count; i++)
        if (resolve(settings, &settings->streams[i], may_wait, err) < 0)
            return settings->stream_count > 1
                       ? error_prefix(err, "stream '%s'", settings->streams[i].name)
                       : -1;
    return 0;
}
