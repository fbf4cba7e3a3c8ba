/* Takes a sample of the node in each interval, and shows it on the screen or prints it. */
#include "top.h"

#include "../node.h"
#include "../render.h"
#include "base/clock.h"

#include <curses.h>
#include <stdlib.h>
#include <unistd.h>

/* Without an answer the rest is still shown: control knows it even if the dataplane is stuck. */
#define HOT_KEYS_PATIENCE_S 1.0
/* Sampling ends by itself if the next question is this late. */
#define SAMPLING_GRACE_S 5

struct watch {
    const struct invocation *invocation;
    double interval_s;
    double samples_left; /* to print; the screen does not count them */
    json_t *pulse;       /* the latest, or NULL */
};

/* Has the workers sample for another interval, unless this is the last. Returns NULL on failure. */
static json_t *ask_for_hot_keys(const struct watch *watch)
{
    struct invocation hurried = *watch->invocation;
    double sampling_s = watch->samples_left != 0 ? watch->interval_s + SAMPLING_GRACE_S : 0;
    json_t *keys = NULL;
    struct error ignored;

    hurried.timeout_s = HOT_KEYS_PATIENCE_S;
    node_ask(&hurried, "hot keys", json_pack("[o]", json_sprintf("%.0f", sampling_s * 1000)), &keys,
             &ignored);
    return keys;
}

/* The sample is of the time since the last call. */
static enum exit_code take_sample(struct watch *watch, json_t **sample, struct error *error)
{
    json_t *before = watch->pulse;
    enum exit_code code = node_ask(watch->invocation, "pulse", NULL, &watch->pulse, error);

    *sample = NULL;
    if (code == EXIT_OK) {
        json_t *hot_keys = ask_for_hot_keys(watch);

        *sample = top_sample(before, watch->pulse, hot_keys);
        json_decref(hot_keys);
    }
    json_decref(before);
    return code;
}

static bool wants_another(struct watch *watch)
{
    if (watch->samples_left == 0)
        return false;
    watch->samples_left--;
    return true;
}

static enum exit_code print_samples(struct watch *watch, struct error *error)
{
    struct timespec interval = clock_timespec((uint64_t)(watch->interval_s * NS_PER_S));

    while (wants_another(watch)) {
        json_t *sample = NULL;

        nanosleep(&interval, NULL);

        enum exit_code code = take_sample(watch, &sample, error);

        if (code != EXIT_OK)
            return code;
        if (watch->invocation->as_json)
            render(sample, true);
        else
            top_print(sample, stdout);
        json_decref(sample);
        if (!watch->invocation->as_json && watch->samples_left != 0)
            putchar('\n');
        if (fflush(stdout) != 0) {
            error_from_errno(error, "cannot write the result");
            return EXIT_FAILED;
        }
    }
    return EXIT_OK;
}

/* What does not fit is cut off. The last line is kept for the keys. */
static void draw(const char *text)
{
    bool is_heading = true;

    erase();
    for (int row = 0; row < LINES - 1 && *text != '\0'; row++) {
        size_t length = strcspn(text, "\n");

        attrset(is_heading ? A_BOLD : A_NORMAL);
        mvaddnstr(row, 0, text, (int)min_u64(length, (uint64_t)COLS));
        is_heading = length == 0;
        text += length + (text[length] != '\0');
    }
    attrset(A_DIM);
    mvaddstr(LINES - 1, 0, *text != '\0' ? "q quits; a taller window shows more" : "q quits");
    refresh();
}

/* Returns false if the user quits, or the terminal has gone. */
static bool show_for_interval(const struct watch *watch, const char *text)
{
    uint64_t until_ns = clock_monotonic_ns() + (uint64_t)(watch->interval_s * NS_PER_S);

    for (uint64_t now_ns = 0; (now_ns = clock_monotonic_ns()) < until_ns;) {
        draw(text);
        timeout((int)((until_ns - now_ns) / NS_PER_MS) + 1);
        if (getch() == 'q' || !isatty(STDIN_FILENO))
            return false;
    }
    return true;
}

/* A node that goes away is waited for. The caller frees the text, which may be NULL. */
static char *describe_next(struct watch *watch)
{
    json_t *sample = NULL;
    struct error error;
    char *text = NULL;
    size_t length = 0;
    FILE *out = open_memstream(&text, &length);

    if (out == NULL)
        return NULL;
    if (take_sample(watch, &sample, &error) == EXIT_OK)
        top_print(sample, out);
    else
        fputs(error.text, out);
    json_decref(sample);
    fclose(out);
    return text;
}

static void show_samples(struct watch *watch, SCREEN *screen)
{
    char *text = strdup("measuring...");

    cbreak();
    noecho();
    curs_set(0);
    while (text != NULL && show_for_interval(watch, text)) {
        free(text);
        text = describe_next(watch);
    }
    free(text);
    endwin();
    delscreen(screen);
}

enum exit_code command_top(const struct invocation *invocation, json_t **result,
                           struct error *error)
{
    struct watch watch = {invocation, .interval_s = 1, .samples_left = 1};
    json_t *first = NULL;

    (void)result;
    if (!invocation_number(invocation, "interval", 0.01, 3600, &watch.interval_s, error) ||
        !invocation_count(invocation, "count", 1, 1e12, &watch.samples_left, error))
        return EXIT_USAGE;

    enum exit_code code = take_sample(&watch, &first, error);
    bool is_live = code == EXIT_OK && !invocation->as_json &&
                   invocation_flag(invocation, "count") == NULL && isatty(STDIN_FILENO) &&
                   isatty(STDOUT_FILENO);
    SCREEN *screen = is_live ? newterm(NULL, stdout, stdin) : NULL;

    json_decref(first);
    if (screen != NULL)
        show_samples(&watch, screen);
    else if (code == EXIT_OK)
        code = print_samples(&watch, error);
    json_decref(watch.pulse);
    return code;
}
