/* A sample as text, in 80 columns but for long keys. */
#include "top.h"

#include "base/log.h"

#include <string.h>

#define BAR_COLUMNS 20
#define SECONDS_PER_DAY 86400

struct figure {
    char text[48];
};

static double number(const json_t *object, const char *name)
{
    return json_number_value(json_object_get(object, name));
}

static struct escaped words(const json_t *object, const char *name)
{
    const json_t *text = json_object_get(object, name);

    return log_escape((struct span){json_string_value(text), json_string_length(text)});
}

/* `units` ends with NULL. */
static struct figure scaled(double value, double step, const char *const *units)
{
    struct figure figure;

    for (; value >= 999.5 && units[1] != NULL; units++)
        value /= step;
    snprintf(figure.text, sizeof(figure.text), "%.*f%s",
             value < 99.95 && value != (double)(int)value, value, *units);
    return figure;
}

static struct figure amount(double value)
{
    return scaled(value, 1000, (const char *const[]){"", "k", "M", "G", NULL});
}

static struct figure size(const json_t *object, const char *name)
{
    return scaled(number(object, name), KIB,
                  (const char *const[]){" B", " KiB", " MiB", " GiB", " TiB", NULL});
}

static struct figure duration(const json_t *object, const char *name)
{
    if (!json_is_number(json_object_get(object, name)))
        return (struct figure){"-"};
    return scaled(number(object, name), 1000, (const char *const[]){" us", " ms", " s", NULL});
}

static struct figure percentage(const json_t *object, const char *name)
{
    struct figure figure = {"-"};

    if (json_is_number(json_object_get(object, name)))
        snprintf(figure.text, sizeof(figure.text), "%.1f%%", 100 * number(object, name));
    return figure;
}

static struct figure bar(double share)
{
    struct figure figure;
    char marks[BAR_COLUMNS + 1] = "";

    for (int i = 0; i < BAR_COLUMNS; i++)
        marks[i] = i + 0.5 <= share * BAR_COLUMNS ? '#' : '.';
    snprintf(figure.text, sizeof(figure.text), "%s %3.0f%%", marks, 100 * share);
    return figure;
}

static void print_fill(const char *title, const json_t *object, const char *limit, FILE *out)
{
    double room = number(object, limit);

    fprintf(out, "%-9s %s of %s", title,
            bar(room > 0 ? number(object, "used_bytes") / room : 0).text, size(object, limit).text);
}

static void print_node(const json_t *sample, FILE *out)
{
    const json_t *journal = json_object_get(sample, "journal");
    long up_s = (long)number(sample, "uptime_s");

    fprintf(out, ", up %ldd %02ld:%02ld:%02ld, connections %.0f\n", up_s / SECONDS_PER_DAY,
            up_s % SECONDS_PER_DAY / 3600, up_s / 60 % 60, up_s % 60,
            number(sample, "connections"));
    fprintf(out, "requests  %s/s, hits %s, p50 %s, p99 %s\n",
            amount(number(sample, "requests_per_s")).text, percentage(sample, "hit_ratio").text,
            duration(sample, "p50_us").text, duration(sample, "p99_us").text);
    print_fill("memory", sample, "memory_bytes", out);
    fprintf(out, ", items %s, evicted %s/s\n", amount(number(sample, "items")).text,
            amount(number(sample, "evictions_per_s")).text);
    if (!json_is_object(journal))
        return;
    print_fill("journal", journal, "capacity_bytes", out);
    fprintf(out, ", syncs %s/s, p99 %s\n", amount(number(journal, "syncs_per_s")).text,
            duration(journal, "sync_p99_us").text);
}

static void print_workers(const json_t *workers, FILE *out)
{
    static const char row[] = "%-9s %-25s %10s %9s %9s %12s\n";

    fputc('\n', out);
    fprintf(out, row, "worker", "busy", "requests/s", "p50", "p99", "connections");
    for (size_t i = 0; i < json_array_size(workers); i++) {
        const json_t *worker = json_array_get(workers, i);

        fprintf(out, row, amount((double)i).text, bar(number(worker, "busy")).text,
                amount(number(worker, "requests_per_s")).text, duration(worker, "p50_us").text,
                duration(worker, "p99_us").text, amount(number(worker, "connections")).text);
    }
}

static const char *state_of(const json_t *database)
{
    if (json_is_true(json_object_get(database, "paused")))
        return "paused";
    return json_is_string(json_object_get(database, "error")) ? "failing" : "draining";
}

static void print_databases(const json_t *databases, FILE *out)
{
    static const char row[] = "%-16s %-9s %10s %9s %9s %9s\n";

    if (json_array_size(databases) == 0)
        return;
    fputc('\n', out);
    fprintf(out, row, "database", "state", "backlog", "lag", "rows/s", "set aside");
    for (size_t i = 0; i < json_array_size(databases); i++) {
        const json_t *database = json_array_get(databases, i);
        struct figure lag = scaled(number(database, "backlog_age_s"), 60,
                                   (const char *const[]){" s", " min", NULL});

        fprintf(out, row, words(database, "name").text, state_of(database),
                size(database, "backlog_bytes").text, lag.text,
                amount(number(database, "rows_per_s")).text,
                amount(number(database, "set_aside")).text);
    }
}

/* The node has escaped the keys. */
static void print_hot_keys(const json_t *sample, FILE *out)
{
    static const char row[] = "%6s %10s  %s\n";
    const json_t *keys = json_object_get(sample, "hot_keys");

    fputc('\n', out);
    fprintf(out, row, "share", "requests/s", "hottest keys");
    if (json_array_size(keys) == 0)
        fprintf(out, row, "", "",
                json_is_array(keys) ? "(none stands out)" : "(the dataplane did not answer)");
    for (size_t i = 0; i < json_array_size(keys); i++) {
        const json_t *key = json_array_get(keys, i);

        fprintf(out, row, percentage(key, "share").text,
                amount(number(key, "share") * number(sample, "requests_per_s")).text,
                json_string_value(json_object_get(key, "key")));
    }
}

void top_print(const json_t *sample, FILE *out)
{
    fprintf(out, "%s: %s", words(sample, "name").text, words(sample, "state").text);
    if (json_object_get(sample, "workers") == NULL) {
        fputc('\n', out);
        return;
    }
    print_node(sample, out);
    print_workers(json_object_get(sample, "workers"), out);
    print_databases(json_object_get(sample, "databases"), out);
    print_hot_keys(sample, out);
}
