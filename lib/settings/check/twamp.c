/* The rules for TWAMP-Control, security and STAMP's extensions. */
#include "settings/check/check.h"

#define HIGHEST_DSCP 63

static struct packet_format packet_format_of(const struct twamp_settings *twamp)
{
    static const unsigned bits[TLV_CHOICE_COUNT] = {
        TLV_BIT(TLV_LOCATION),
        TLV_BIT(TLV_TIMESTAMP_INFO),
        TLV_BIT(TLV_CLASS_OF_SERVICE),
        TLV_BIT(TLV_DIRECT_MEASUREMENT),
        TLV_BIT(TLV_FOLLOW_UP),
        TLV_BIT(TLV_HMAC),
        TLV_ALL_QUESTIONS,
    };
    struct packet_format format = {
        .dscp_monitoring = twamp->dscp_monitoring,
        .ptp = twamp->timestamp_format == FORMAT_PTP,
        .ssid = twamp->ssid,
    };

    for (unsigned i = 0; i < twamp->tlv_count; i++)
        format.tlvs |= bits[twamp->tlvs[i]];
    return format;
}

static int check_protocol(const struct stream_settings *stream, struct error *err)
{
    const struct twamp_sender_settings *twamp = &stream->twamp;
    const struct packet_format *format = &twamp->format;

    if (!format->stamp && (format->ssid || format->tlvs))
        return refuse(err, "ssid, tlvs and reply_dscp are STAMP's; set protocol to stamp");
    if (!format->stamp && format->auth_mode != AUTH_OPEN && !twamp->common.control)
        return refuse(err, "TWAMP gets its keys from TWAMP-Control, so this auth_mode needs "
                           "twamp_control; or set protocol to stamp, whose key is provisioned");
    if (!format->stamp)
        return 0;
    if (twamp->common.control)
        return refuse(err, "STAMP has no control protocol; leave out twamp_control, or set "
                           "protocol to twamp");
    if (format->auth_mode > AUTH_AUTHENTICATED)
        return refuse(err, "STAMP's auth_mode is open or authenticated; for the others, set "
                           "protocol to twamp and give twamp_control");
    if (format->symmetrical || format->dscp_monitoring)
        return refuse(err, "symmetrical and dscp_monitoring are TWAMP's; STAMP is always "
                           "symmetrical, and monitors the DSCP with tlvs class-of-service");
    return 0;
}

static int check_keys(const struct twamp_sender_settings *twamp, struct error *err)
{
    const struct twamp_settings *common = &twamp->common;
    bool keyed = twamp->auth_mode != AUTH_OPEN || twamp->format.tlvs & TLV_BIT(TLV_HMAC);

    if (keyed && !*common->key_file)
        return refuse(err, "key_file is missing: every auth_mode but open needs it, and so does "
                           "the hmac TLV");
    if (keyed && common->control && !*common->key_id)
        return refuse(err, "key_id is missing: give the name by which the server knows the key");
    return 0;
}

int check_stream_twamp(const struct settings *settings, struct stream_settings *stream,
                       struct error *err)
{
    struct twamp_sender_settings *twamp = &stream->twamp;
    struct packet_format *format = &twamp->format;
    bool control = twamp->common.control;

    *format = packet_format_of(&twamp->common);
    format->stamp = stream->protocol == PROTOCOL_STAMP;
    format->auth_mode = twamp->auth_mode;
    format->symmetrical = twamp->symmetrical;
    format->reply_dscp = twamp->reply_dscp > HIGHEST_DSCP ? stream->dscp : twamp->reply_dscp;
    if (twamp->reply_dscp <= HIGHEST_DSCP)
        format->tlvs |= TLV_BIT(TLV_CLASS_OF_SERVICE);

    if (twamp->common.control_address.version && !control)
        return refuse(err, "control_address has no effect without twamp_control; give that too");
    if (twamp->nat && !control)
        return refuse(err, "nat is for a control protocol's request; give twamp_control too, or "
                           "leave it out, since other packets pass a NAT as they are");
    /* Whoever names a key believes that the test is protected. */
    if (*twamp->common.key_file && twamp->auth_mode == AUTH_OPEN &&
        !(format->tlvs & TLV_BIT(TLV_HMAC)))
        return refuse(err, "key_file has no effect in open mode; set auth_mode, or leave it out");
    if (!control && packet_format_is_plain(format) && format->auth_mode == AUTH_OPEN)
        return 0;
    if (settings->peer != PEER_REFLECTOR || (stream->protocol != PROTOCOL_TWAMP && !format->stamp))
        return refuse(err, "twamp_control, auth_mode and the extensions of TWAMP and STAMP need "
                           "a reflector; set peer to reflector, and protocol to twamp or stamp");
    if (names_simulated_link(settings->port) &&
        (control || *twamp->common.key_file || format->dscp_monitoring))
        return refuse(
            err, "the simulated link's reflector has no TWAMP-Control, keys or DSCP monitoring; "
                 "test against 'ippmeter reflect' on a real or virtual port");
    if (control && stream->size_count > 1)
        return refuse(err, "a TWAMP-Control session has one packet size; give each size a stream "
                           "of its own");
    return check_protocol(stream, err) || check_keys(twamp, err) ? -1 : 0;
}

static unsigned offered_modes(const struct twamp_reflector_settings *twamp)
{
    unsigned modes = 0;

    for (unsigned i = 0; i < twamp->auth_mode_count; i++)
        modes |= 1U << twamp->auth_modes[i];
    if (modes || !*twamp->common.key_file)
        return modes ? modes : 1U << AUTH_OPEN;
    return twamp->common.control ? (2U << AUTH_MIXED) - 1 : 1U << AUTH_AUTHENTICATED;
}

int check_reflector_twamp(struct settings *settings, struct error *err)
{
    struct twamp_reflector_settings *twamp = &settings->reflector.twamp;
    const struct twamp_settings *common = &twamp->common;

    twamp->modes = offered_modes(twamp);
    twamp->format = packet_format_of(common);
    twamp->format.auth_mode = twamp->modes & 1U << AUTH_OPEN ? AUTH_OPEN : AUTH_AUTHENTICATED;
    if (settings->loopback &&
        (common->control || *common->key_file || !packet_format_is_plain(&twamp->format)))
        return refuse(err, "loopback only swaps addresses; leave out the settings of TWAMP and "
                           "STAMP, or loopback");
    if (common->tlv_count == 0)
        twamp->format.tlvs = TLV_ALL_QUESTIONS;
    if (common->control_address.version && !common->control)
        return refuse(err, "control_address has no effect without twamp_control; give that too");
    if (twamp->modes != 1U << AUTH_OPEN && !*common->key_file)
        return refuse(err, "key_file is missing: every auth_mode but open needs it");
    if (!common->control && twamp->modes != 1U << twamp->format.auth_mode)
        return refuse(err, "without twamp_control, auth_mode is either open or authenticated "
                           "(STAMP); choose one, or give twamp_control");
    return 0;
}
