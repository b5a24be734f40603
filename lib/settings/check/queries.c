/* The settings of ICMP and DNS streams, and of the send-on-receive schedule. */
#include "settings/check/check.h"
#include "settings/check/metric.h"

static int parse_qtype(const struct setting *row, const char *text, void *value, struct error *err)
{
    int64_t number = dns_type_number(text);

    (void)row;
    if (number == 0 && quantity_parse_integer(text, 1, UINT16_MAX, &number, err) < 0)
        return error_set(
            err, STATUS_BAD_INPUT,
            "'%.80s' is neither a type such as A, AAAA or TXT, nor a number from 1 to 65535", text);
    *(uint16_t *)value = (uint16_t)number;
    return 0;
}

static json_t *write_qtype(const struct setting *row, const void *value)
{
    uint16_t type = *(const uint16_t *)value;

    (void)row;
    if (type == 0)
        return NULL;
    return dns_type_name(type) ? json_string(dns_type_name(type)) : json_integer(type);
}

const struct setting_type type_qtype = {"TYPE", parse_qtype, .write = write_qtype};

/* The result's settings state the size, so giving the right one is no fault. */
static int size_query(struct stream_settings *stream, unsigned payload, struct error *err)
{
    unsigned frame = payload + settings_overhead(stream);
    bool by_payload = settings_stream_given(stream, "payload_size");

    frame = frame < SETTINGS_MIN_FRAME ? SETTINGS_MIN_FRAME : frame;
    if (stream->size_count > 1 || (by_payload && stream->payload_sizes[0] != payload) ||
        (settings_stream_given(stream, "frame_size") && stream->frame_sizes[0] != frame))
        return error_set(err, STATUS_BAD_INPUT,
                         "a DNS query's size follows from qname: this one has a payload of %u "
                         "bytes in a frame of %u; leave out %s",
                         payload, frame, by_payload ? "payload_size" : "frame_size");
    stream->payload_sizes[0] = (uint16_t)payload;
    stream->frame_sizes[0] = (uint16_t)frame;
    return 0;
}

static int check_dns(struct stream_settings *stream, struct error *err)
{
    struct dns_question question;

    if (!*stream->qname)
        return refuse(err, "qname is missing: give the name to ask for with --qname");
    /* RFC 8912 6.3.5 */
    if (!stream->qtype)
        stream->qtype = stream->ip_version == 6 ? DNS_TYPE_AAAA : DNS_TYPE_A;
    if (!settings_stream_given(stream, "dst_port"))
        stream->dst_port = DNS_PORT;
    if (dns_question_make(stream->qname, stream->qtype, &question, err) < 0)
        return error_prefix(err, "qname");
    return size_query(stream, DNS_HEADER_SIZE + question.size, err);
}

int check_queries(const struct settings *settings, struct stream_settings *stream,
                  struct error *err)
{
    bool queries = protocol_is_query(stream->protocol);

    if ((queries || stream->schedule == SCHEDULE_SEND_ON_RECEIVE) &&
        (settings_is_series(settings) || settings->sweep))
        return refuse(err, "this procedure chooses its own sizes and loads, so it takes neither "
                           "icmp, dns nor send-on-receive; use twamp or stamp, on a periodic or "
                           "poisson schedule");
    if (queries && stream->stateful)
        return refuse(err, "stateful is about a TWAMP or STAMP reflector; leave it out");
    if (stream->protocol == PROTOCOL_DNS)
        return check_dns(stream, err);
    if (*stream->qname || stream->qtype)
        return refuse(err, "qname and qtype apply only to DNS; give --protocol dns");
    if (stream->protocol != PROTOCOL_ICMP)
        return 0;
    if (settings_stream_given(stream, "dst_port"))
        return refuse(err, "ICMP has no ports; leave out dst_port");
    stream->dst_port = 0;
    return 0;
}
