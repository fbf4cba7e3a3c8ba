#include "base/log.h"

#include "base/clock.h"
#include "base/escape.h"

#include <errno.h>
#include <inttypes.h>
#include <pthread.h>
#include <signal.h>
#include <stdarg.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

static _Atomic enum log_level threshold = LOG_LEVEL_INFO;

/* The lock guards every site too. */
static struct {
    pthread_mutex_t lock;
    struct list sites; /* in the order of their last lines, so that the log ends in the truth */
    pid_t flusher_pid; /* a child of fork() does not have its parent's */
} held = {PTHREAD_MUTEX_INITIALIZER, {&held.sites, &held.sites}, 0};

void log_set_level(enum log_level level)
{
    threshold = level;
}

static void print_line(enum log_level level, const char *text, uint64_t suppressed_count)
{
    static const char *const labels[] = {"error: ", "warning: ", "", "debug: "};
    char safe[LOG_LINE_BYTES];
    char note[64] = "";

    escape_text(safe, sizeof(safe), (struct span){text, strlen(text)});
    if (suppressed_count > 0)
        snprintf(note, sizeof(note), " (%" PRIu64 " more like this suppressed)", suppressed_count);
    fprintf(stderr, "%s: %s%s%s\n", program_invocation_short_name, labels[level], safe, note);
}

__attribute__((destructor)) void log_flush(void)
{
    pthread_mutex_lock(&held.lock);
    LIST_EACH (node, &held.sites) {
        struct log_site *site = CONTAINER_OF(node, struct log_site, link);

        print_line(site->level, site->text, site->held_count - 1);
        list_remove(node);
        site->held_count = 0;
    }
    held.flusher_pid = 0;
    pthread_mutex_unlock(&held.lock);
}

static void *flush_later(void *unused)
{
    sleep(LOG_PERIOD_S);
    log_flush();
    return unused;
}

/* It takes no signal, since the program may be waiting for that on another thread. */
static bool start_flusher(void)
{
    pthread_attr_t attributes;
    pthread_t thread;
    sigset_t all;

    sigfillset(&all);
    pthread_attr_init(&attributes);
    pthread_attr_setdetachstate(&attributes, PTHREAD_CREATE_DETACHED);

    bool has_started = pthread_attr_setsigmask_np(&attributes, &all) == 0 &&
                       pthread_create(&thread, &attributes, flush_later, NULL) == 0;

    pthread_attr_destroy(&attributes);
    return has_started;
}

static void hold(struct log_site *site, enum log_level level, const char *text)
{
    if (site->held_count++ > 0)
        list_remove(&site->link);
    list_append(&held.sites, &site->link);
    site->level = level;
    snprintf(site->text, sizeof(site->text), "%s", text);
    if (held.flusher_pid != getpid() && start_flusher())
        held.flusher_pid = getpid();
}

static bool admit(struct log_site *site, enum log_level level, const char *text)
{
    pthread_mutex_lock(&held.lock);

    uint64_t now_ns = clock_monotonic_ns();

    if (site->held_count == 0 && now_ns >= site->period_ends_ns) {
        site->period_ends_ns = now_ns + LOG_PERIOD_S * NS_PER_S;
        site->written_count = 0;
    }

    bool is_admitted = site->written_count < LOG_BURST_LINES;

    if (is_admitted)
        site->written_count++;
    else
        hold(site, level, text);
    pthread_mutex_unlock(&held.lock);
    return is_admitted;
}

void log_from(struct log_site *site, enum log_level level, const char *format, ...)
{
    char text[LOG_LINE_BYTES];
    va_list arguments;

    if (level > threshold)
        return;
    va_start(arguments, format);
    vsnprintf(text, sizeof(text), format, arguments);
    va_end(arguments);
    if (admit(site, level, text))
        print_line(level, text, 0);
}

struct escaped log_escape(struct span raw)
{
    struct escaped escaped;

    escape_bytes(escaped.text, sizeof(escaped.text), raw);
    return escaped;
}

void assertion_failed(const char *condition, const char *file, int line)
{
    log_flush();
    log_error("%s:%d: broken invariant: %s", file, line, condition);
    abort();
}
