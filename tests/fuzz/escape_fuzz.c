/* Any bytes come out safe for a terminal, and a key can be had back. */
#include "base/escape.h"

#include <locale.h>
#include <stdlib.h>
#include <string.h>
#include <wctype.h>

/* By the C library's reading of UTF-8. */
static void check_text(const char *text)
{
    for (wchar_t character = 0; *text != '\0';) {
        int length = mbtowc(&character, text, MB_CUR_MAX);

        ASSERT(length > 0 && !iswcntrl((wint_t)character));
        text += length;
    }
}

int LLVMFuzzerTestOneInput(const uint8_t *bytes, size_t length)
{
    static bool has_locale;
    struct span raw = {(const char *)bytes, length};
    struct span key = {raw.bytes, min_u64(length, 250)};
    struct escaped_key escaped = escape_key(key);
    char text[64];
    char back[250];

    has_locale = has_locale || setlocale(LC_CTYPE, "C.UTF-8") != NULL;
    ASSERT(has_locale);
    escape_text(text, sizeof(text), raw);
    check_text(text);
    check_text(escaped.text);
    ASSERT(unescape(back, sizeof(back), raw) <= length);
    ASSERT(unescape(back, sizeof(back), (struct span){escaped.text, strlen(escaped.text)}) ==
           key.length);
    ASSERT(memcmp(back, key.bytes, key.length) == 0);
    return 0;
}
