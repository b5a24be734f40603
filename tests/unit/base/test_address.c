#include "../unit.h"

#include "base/address.h"

static struct error err;

static struct ip_address address_of(const char *text)
{
    struct ip_address address;

    assert_accepted(ip_address_parse(text, &address, &err), &err);
    return address;
}

static bool contains(const char *prefix_text, const char *address_text)
{
    struct ip_address address = address_of(address_text);
    struct ip_prefix prefix;

    assert_accepted(ip_prefix_parse(prefix_text, &prefix, &err), &err);
    return ip_prefix_contains(&prefix, &address);
}

TEST(addresses_come_out_in_one_spelling)
{
    static const char *const wrong[] = {"", "[]", "198.18.1", "198.018.0.1", "2001:2:::1", "host"};
    struct ip_address address = address_of("[2001:0002:0:0::A]");

    assert_string_equal(ip_address_text(&address).text, "2001:2::a");
    FOR_EACH (text, wrong)
        assert_refused(ip_address_parse(*text, &address, &err), &err, "not an IP address");
}

TEST(only_one_host_is_unicast)
{
    static const char *const many[] = {"224.0.0.1", "255.255.255.255", "0.0.0.0", "ff02::1", "::"};
    struct ip_address address = address_of("198.18.0.255");

    assert_true(ip_address_is_unicast(&address));
    FOR_EACH (text, many) {
        address = address_of(*text);
        assert_false(ip_address_is_unicast(&address));
    }
}

TEST(a_prefix_ends_at_its_last_bit)
{
    struct ip_prefix prefix;

    assert_true(contains("198.18.0.0/15", "198.19.255.255"));
    assert_false(contains("198.18.0.0/15", "198.20.0.0"));
    assert_true(contains("2001:2::1", "2001:2::1"));
    assert_false(contains("2001:2::1", "2001:2::"));
    assert_true(contains("0.0.0.0/0", "198.18.0.1"));
    assert_false(contains("0.0.0.0/0", "2001:2::1"));
    assert_refused(ip_prefix_parse("198.18.0.0/33", &prefix, &err), &err, "0 to 32");
}

TEST(macs_in_every_spelling)
{
    static const char *const right[] = {
        "02:00:0c:ab:00:01", "02-00-0C-AB-00-01", "0200.0cab.0001",
        "0200-0cab-0001",    "02000C-AB0001",     "02000cab0001",
        "0x02000cab0001",    "2:0:c:ab:0:1",      "02 00 0C AB 00 01"};
    static const char *const wrong[] = {"",           "02:00:0c:ab:00",    "02:00:0c:ab:00:01:02",
                                        "2.00E+11",   "02:00-0c:ab:00:01", "002:00:0c:ab:00:01",
                                        "2000cab0001"};
    struct mac_address mac;

    FOR_EACH (text, right) {
        mac = (struct mac_address){0};
        assert_accepted(mac_address_parse(*text, &mac, &err), &err);
        assert_string_equal(mac_address_text(&mac).text, "02:00:0c:ab:00:01");
    }
    FOR_EACH (text, wrong)
        assert_refused(mac_address_parse(*text, &mac, &err), &err, "not a MAC address");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(addresses_come_out_in_one_spelling),
        cmocka_unit_test(only_one_host_is_unicast),
        cmocka_unit_test(a_prefix_ends_at_its_last_bit),
        cmocka_unit_test(macs_in_every_spelling),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
