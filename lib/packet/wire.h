/* Big-endian fields at any alignment, and the Internet checksum (RFC 1071). */
#pragma once

#include <endian.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

/* For the few functions that every packet passes through. */
#define PER_PACKET static inline __attribute__((always_inline))

/* The raw accessors keep the bytes in wire order, which is how checksums add them. */
PER_PACKET uint16_t raw16(const uint8_t *at)
{
    uint16_t value;

    memcpy(&value, at, sizeof(value));
    return value;
}

PER_PACKET uint32_t raw32(const uint8_t *at)
{
    uint32_t value;

    memcpy(&value, at, sizeof(value));
    return value;
}

PER_PACKET uint64_t raw64(const uint8_t *at)
{
    uint64_t value;

    memcpy(&value, at, sizeof(value));
    return value;
}

PER_PACKET void put_raw16(uint8_t *at, uint16_t value)
{
    memcpy(at, &value, sizeof(value));
}

PER_PACKET void put_raw32(uint8_t *at, uint32_t value)
{
    memcpy(at, &value, sizeof(value));
}

PER_PACKET void put_raw64(uint8_t *at, uint64_t value)
{
    memcpy(at, &value, sizeof(value));
}

PER_PACKET uint16_t get16(const uint8_t *at)
{
    return be16toh(raw16(at));
}

PER_PACKET uint32_t get32(const uint8_t *at)
{
    return be32toh(raw32(at));
}

PER_PACKET uint64_t get64(const uint8_t *at)
{
    return be64toh(raw64(at));
}

PER_PACKET void put16(uint8_t *at, uint16_t value)
{
    put_raw16(at, htobe16(value));
}

PER_PACKET void put32(uint8_t *at, uint32_t value)
{
    put_raw32(at, htobe32(value));
}

PER_PACKET void put64(uint8_t *at, uint64_t value)
{
    put_raw64(at, htobe64(value));
}

/* Adds raw bytes that lie at an even offset to a ones' complement sum. */
PER_PACKET uint64_t sum_add(uint64_t sum, uint64_t raw)
{
    uint64_t total;
    uint64_t carry = __builtin_add_overflow(sum, raw, &total);

    return total + carry;
}

PER_PACKET uint64_t sum_bytes(uint64_t sum, const uint8_t *data, size_t length)
{
    for (; length >= 16; data += 16, length -= 16)
        sum = sum_add(sum, sum_add(raw64(data), raw64(data + 8)));
    if (length & 8) {
        sum = sum_add(sum, raw64(data));
        data += 8;
    }
    if (length & 4) {
        sum = sum_add(sum, raw32(data));
        data += 4;
    }
    if (length & 2) {
        sum = sum_add(sum, raw16(data));
        data += 2;
    }
    if (length & 1)
        sum = sum_add(sum, htole16(*data));
    return sum;
}

/* Data that includes a right checksum folds to 0xffff. */
PER_PACKET uint16_t sum_fold(uint64_t sum)
{
    /* Adding a value to its own rotation leaves the end-around carry in the upper half. */
    uint32_t half = (uint32_t)((sum + (sum << 32 | sum >> 32)) >> 32);

    return (uint16_t)((half + (half << 16 | half >> 16)) >> 16);
}

/* The raw checksum field. It is never zero, which in UDP would mean "none" (RFC 768). */
PER_PACKET uint16_t sum_to_checksum(uint64_t sum)
{
    uint16_t checksum = (uint16_t)~sum_fold(sum);

    return __builtin_expect(checksum != 0, 1) ? checksum : 0xffff;
}
