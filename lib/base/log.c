#include "base/log.h"

#include <errno.h>
#include <stdarg.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static _Atomic enum log_level threshold = LOG_LEVEL_INFO;

void log_set_level(enum log_level level)
{
    threshold = level;
}

void log_write(enum log_level level, const char *format, ...)
{
    static const char *const labels[] = {"error: ", "warning: ", "", "debug: "};
    char text[2048];
    va_list arguments;

    if (level > threshold)
        return;
    va_start(arguments, format);
    vsnprintf(text, sizeof(text), format, arguments);
    va_end(arguments);
    fprintf(stderr, "%s: %s%s\n", program_invocation_short_name, labels[level], text);
}

struct escaped log_escape(struct span raw)
{
    struct escaped escaped = {{0}};
    size_t used = 0;

    for (size_t i = 0; i < raw.length; i++) {
        unsigned char byte = (unsigned char)raw.bytes[i];

        if (used + sizeof("\\xff...") > sizeof(escaped.text)) {
            memcpy(escaped.text + used, "...", sizeof("..."));
            break;
        }
        if (byte >= ' ' && byte <= '~' && byte != '\\' && byte != '"')
            escaped.text[used++] = (char)byte;
        else
            used += (size_t)snprintf(escaped.text + used, sizeof("\\xff"), "\\x%02x", byte);
    }
    return escaped;
}

void assertion_failed(const char *condition, const char *file, int line)
{
    log_error("%s:%d: broken invariant: %s", file, line, condition);
    abort();
}
