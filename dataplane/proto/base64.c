#include "proto/base64.h"

static const char alphabet[] = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/";

char *base64_encode(char *at, struct span bytes)
{
    for (size_t start = 0; start < bytes.length; start += 3) {
        size_t count = min_u64(3, bytes.length - start);
        uint32_t group = 0;

        for (size_t i = 0; i < count; i++)
            group |= (uint32_t)(uint8_t)bytes.bytes[start + i] << (16 - 8 * i);
        for (size_t i = 0; i < 4; i++)
            *at++ = (char)(i <= count ? alphabet[group >> (18 - 6 * i) & 63] : '=');
    }
    return at;
}

/* Returns -1 for a foreign character. */
static int digit_value(char digit)
{
    if (digit >= 'A' && digit <= 'Z')
        return digit - 'A';
    if (digit >= 'a' && digit <= 'z')
        return digit - 'a' + 26;
    if (digit >= '0' && digit <= '9')
        return digit - '0' + 52;
    if (digit == '+' || digit == '/')
        return digit == '+' ? 62 : 63;
    return digit == '=' ? 0 : -1;
}

size_t base64_decode(char *bytes, struct span text)
{
    size_t length = 0;
    size_t digits = 0;
    uint32_t group = 0;
    unsigned padding = 0;
    bool has_ended = false;

    for (size_t i = 0; i < text.length; i++) {
        int value = digit_value(text.bytes[i]);

        if (value < 0)
            continue;
        digits++;
        if (has_ended)
            continue;
        group = group << 6 | (uint32_t)value;
        padding += text.bytes[i] == '=';
        if (digits % 4 == 0) {
            for (unsigned byte = 0; byte + padding < 3; byte++)
                bytes[length++] = (char)(group >> (16 - 8 * byte));
            has_ended = padding > 0;
        }
    }
    return digits % 4 == 0 && padding <= 2 ? length : 0;
}
