/*
 * Lines on standard error, as "program: level: text". Any thread may log. The text goes through
 * escape_text(), so one call never makes two lines.
 *
 * Each call site may write LOG_BURST_LINES in a period. Further ones are held back, and a period
 * later, or at exit, the last of them is written with their number.
 */
#pragma once

#include "base/list.h"
#include "base/util.h"

#define LOG_BURST_LINES 20
#define LOG_PERIOD_S 5
#define LOG_LINE_BYTES 2048

enum log_level { LOG_LEVEL_ERROR, LOG_LEVEL_WARNING, LOG_LEVEL_INFO, LOG_LEVEL_DEBUG };

struct log_site {
    uint64_t period_ends_ns;
    unsigned written_count;
    uint64_t held_count;
    struct list link;
    enum log_level level;
    char text[LOG_LINE_BYTES];
};

void log_set_level(enum log_level level);
void log_from(struct log_site *site, enum log_level level, const char *format, ...)
    PRINTF_LIKE(3, 4);

/* Writes what is held back now. */
void log_flush(void);

#define log_write(level, ...)                     \
    ({                                            \
        static struct log_site this_site;         \
        log_from(&this_site, level, __VA_ARGS__); \
    })
#define log_error(...) log_write(LOG_LEVEL_ERROR, __VA_ARGS__)
#define log_warning(...) log_write(LOG_LEVEL_WARNING, __VA_ARGS__)
#define log_info(...) log_write(LOG_LEVEL_INFO, __VA_ARGS__)
#define log_debug(...) log_write(LOG_LEVEL_DEBUG, __VA_ARGS__)

struct escaped {
    char text[256];
};

/* A client's bytes, made safe for a terminal. What does not fit ends in "...". */
struct escaped log_escape(struct span raw);
