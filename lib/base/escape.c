#include "base/escape.h"

#include <ctype.h>
#include <stdlib.h>
#include <string.h>

#define ESCAPE_BYTES 4
#define ELLIPSIS "..."

/* How many of the first bytes can stand as they are. */
typedef size_t judge(const uint8_t *bytes, size_t length);

static size_t plain_byte(const uint8_t *bytes, size_t length)
{
    (void)length;
    return *bytes >= ' ' && *bytes <= '~' && *bytes != '\\' && *bytes != '"';
}

static bool is_harmless(uint32_t code)
{
    static const uint32_t harmful[][2] = {
        {0x00, 0x1f},     {0x7f, 0x9f},     {0x061c, 0x061c},
        {0x200b, 0x200f}, {0x2028, 0x202e}, {0x2060, 0x206f},
        {0xd800, 0xdfff}, {0xfeff, 0xfeff}, {0x110000, UINT32_MAX},
    };

    for (size_t i = 0; i < ARRAY_LENGTH(harmful); i++) {
        if (code >= harmful[i][0] && code <= harmful[i][1])
            return false;
    }
    return true;
}

/* RFC 3629. A longer form than a character needs could hide a control. */
static size_t plain_character(const uint8_t *bytes, size_t length)
{
    static const uint32_t least[] = {[2] = 0x80, [3] = 0x800, [4] = 0x10000};

    if (*bytes < 0x80)
        return is_harmless(*bytes);

    size_t count = *bytes >= 0xf0 ? 4 : *bytes >= 0xe0 ? 3 : 2;
    uint32_t code = *bytes & 0x7fU >> count;

    if (*bytes < 0xc0 || *bytes >= 0xf8 || count > length)
        return 0;
    for (size_t i = 1; i < count; i++) {
        if ((bytes[i] & 0xc0) != 0x80)
            return 0;
        code = code << 6 | (bytes[i] & 0x3fU);
    }
    return code >= least[count] && is_harmless(code) ? count : 0;
}

static void escape(char *out, size_t size, struct span raw, judge *plain_length)
{
    static const char digits[] = "0123456789abcdef";
    const uint8_t *bytes = (const uint8_t *)raw.bytes;
    size_t used = 0;
    size_t last_cut = 0; /* between two characters, with room for the ellipsis */

    for (size_t at = 0; at < raw.length;) {
        size_t plain = plain_length(bytes + at, raw.length - at);
        const char escaped[] = {'\\', 'x', digits[bytes[at] >> 4], digits[bytes[at] & 15]};
        size_t needed = plain > 0 ? plain : ESCAPE_BYTES;

        if (used + needed >= size) {
            memcpy(out + last_cut, ELLIPSIS, sizeof(ELLIPSIS));
            return;
        }
        memcpy(out + used, plain > 0 ? raw.bytes + at : escaped, needed);
        used += needed;
        at += plain > 0 ? plain : 1;
        if (used + sizeof(ELLIPSIS) <= size)
            last_cut = used;
    }
    out[used] = '\0';
}

void escape_bytes(char *out, size_t size, struct span raw)
{
    escape(out, size, raw, plain_byte);
}

void escape_text(char *out, size_t size, struct span raw)
{
    escape(out, size, raw, plain_character);
}

struct escaped_key escape_key(struct span key)
{
    struct escaped_key escaped;

    escape_bytes(escaped.text, sizeof(escaped.text), key);
    return escaped;
}

size_t unescape(char *out, size_t size, struct span text)
{
    size_t length = 0;

    for (size_t at = 0; at < text.length; length++) {
        const char *next = text.bytes + at;
        bool is_escape = text.length - at >= ESCAPE_BYTES && next[0] == '\\' && next[1] == 'x' &&
                         isxdigit((uint8_t)next[2]) && isxdigit((uint8_t)next[3]);

        if (length < size && is_escape)
            out[length] = (char)strtoul((const char[]){next[2], next[3], '\0'}, NULL, 16);
        else if (length < size)
            out[length] = *next;
        at += is_escape ? ESCAPE_BYTES : 1;
    }
    return length;
}
