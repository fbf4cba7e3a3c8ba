#include "page.h"

#include "chart.h"
#include "loadgen/busy.h"
#include "loadgen/report.h"

#include <inttypes.h>
#include <math.h>

#define POINTS_FOR_A_NINE 20
#define NINES_MAX 5

_Static_assert(TIMELINE_SAMPLES_MAX <= CHART_POINTS_MAX, "a chart holds the whole timeline");

static const char head[] =
    "<!DOCTYPE html>\n<html lang='en'>\n<meta charset='utf-8'>\n"
    "<meta name='viewport' content='width=device-width, initial-scale=1'>\n<style>\n"
    ":root { color-scheme: light dark; --soft: #6b7280; --rule: #8884 }\n"
    "body { font: 15px/1.5 system-ui, sans-serif; max-width: 860px; margin: 2em auto; "
    "padding: 0 1em }\n"
    "h1 { font-size: 1.5em; margin: 0 } h2 { font-size: 1.1em; margin: 2em 0 .4em }\n"
    "p { color: var(--soft); margin: .4em 0 }\n"
    ".warning { color: inherit; background: #f59e0b26; padding: .5em .8em; margin-top: 1em }\n"
    "table { width: 100%; border-collapse: collapse; font-variant-numeric: tabular-nums }\n"
    "th, td { text-align: right; padding: .3em .6em; border-bottom: 1px solid var(--rule) }\n"
    "svg { width: 100%; font-size: 13px; overflow: visible } text { fill: var(--soft) }\n"
    ".grid { stroke: var(--rule) } circle { fill: currentColor }\n"
    "g path, polyline { fill: none; stroke: currentColor; stroke-width: 2; "
    "stroke-linejoin: round }\n"
    ".line0 { color: #0072b2 } .line1 { color: #e69f00 } .line2 { color: #c2410c }\n"
    ".reference { color: var(--soft); stroke-dasharray: 5 4 }\n"
    "</style>\n";

/* A line of the table, and a point of latency against load. */
struct row {
    double offered; /* 0 in a closed loop */
    double served;
    uint64_t unsent;
    double busy;
    const struct histogram *latencies_ns;
};

static unsigned count_rows(const struct run *run)
{
    return (unsigned)max_u64(run->step_count, 1);
}

static struct row row_at(const struct run *run, unsigned index)
{
    if (run->step_count == 0)
        return (struct row){0, per_second(run_ops(run), run->measured_ns), 0, run->busy,
                            &run->latencies_ns};

    const struct step *step = &run->steps[index];

    return (struct row){step->rate, step_per_second(step), step->unsent, step->busy,
                        &step->latencies_ns};
}

static void write_escaped(const char *text, FILE *out)
{
    for (; *text != '\0'; text++) {
        if (*text == '<' || *text == '>' || *text == '&')
            fprintf(out, "&#%d;", *text);
        else
            fputc(*text, out);
    }
}

static void write_title(const struct options *options, const char *tag, FILE *out)
{
    struct span workload = options_word(options, &options->workload);

    fprintf(out, "<%s>%.*s on ", tag, (int)workload.length, workload.bytes);
    write_escaped(options->server, out);
    fprintf(out, "</%s>\n", tag);
}

static void write_setting(const struct run *run, FILE *out)
{
    const struct options *options = run->options;
    struct span driver = options_word(options, &options->driver);

    fprintf(out,
            "<p>weir-loadgen " WEIR_VERSION ", %.*s driver, %s loop. Threads: %u. Connections: %u. "
            "Pipeline: %u. Measured for %.1f s.",
            (int)driver.length, driver.bytes, options_step_count(options) > 0 ? "open" : "closed",
            options->threads, options->connections, options->pipeline,
            (double)run->measured_ns / NS_PER_S);
    if (!options_has_application(options)) {
        fprintf(out, " Keys: %u, with values of %u", options->keys, options->value_bytes.least);
        if (options->value_bytes.least < options->value_bytes.greatest)
            fprintf(out, " to %u", options->value_bytes.greatest);
        fputs(" bytes.", out);
    }
    fprintf(out,
            "</p>\n<p>%" PRIu64 " reads, %" PRIu64 " writes, %" PRIu64 " misses, %" PRIu64
            " errors",
            run_total(run, TALLY_READS), run_total(run, TALLY_WRITES), run_total(run, TALLY_MISSES),
            run_total(run, TALLY_ERRORS));
    if (options->check)
        fprintf(out, ", %" PRIu64 " anomalies", run_anomalies(run));
    fputs(".</p>\n", out);
}

static void write_warnings(const struct run *run, FILE *out)
{
    if (run->has_failed) {
        fputs("<p class='warning'>The run was not completed: ", out);
        write_escaped(run->failure.text, out);
        fputs("</p>\n", out);
    }
    if (run->busy >= BUSY_SHARE_LIMIT)
        fprintf(out,
                "<p class='warning'>The load generator was up to %.0f%% busy, so it may have been "
                "the limit, and not the server.</p>\n",
                100 * run->busy);
}

static void write_throughput(const struct run *run, FILE *out)
{
    struct chart chart = {
        .x_axis = {"seconds, with warm-up", CHART_SECONDS},
        .y_axis = {"operations a second", CHART_RATE},
        .point_count = run->timeline.count,
        .lines = {{"answered"}, {run->step_count > 0 ? "offered" : NULL, true}},
    };
    struct sample before = {0};

    for (size_t i = 0; i < run->timeline.count; before = run->timeline.samples[i++]) {
        const struct sample *sample = &run->timeline.samples[i];
        uint64_t duration_ns = sample->elapsed_ns - before.elapsed_ns;

        chart.x[i] = (double)sample->elapsed_ns / NS_PER_S;
        chart.lines[0].y[i] = per_second(sample->answered - before.answered, duration_ns);
        chart.lines[1].y[i] = (sample->offered - before.offered) * NS_PER_S / (double)duration_ns;
    }
    fputs("<h2>Throughput over time</h2>\n", out);
    if (run->options->sweep > 0)
        fprintf(out, "<p>A closed loop came first, and found a top rate of %s.</p>\n",
                chart_label(CHART_RATE, run->top_rate).text);
    chart_write(&chart, out);
}

static void write_latency_against_load(const struct run *run, FILE *out)
{
    bool is_open = run->step_count > 0;
    struct chart chart = {
        .x_axis = {is_open ? "operations offered a second" : "operations a second", CHART_RATE},
        .y_axis = {"latency", CHART_MICROSECONDS},
        .marks_points = true,
        .point_count = count_rows(run),
    };

    for (unsigned i = 0; i < chart.point_count; i++) {
        struct row row = row_at(run, i);

        chart.x[i] = is_open ? row.offered : row.served;
        for (size_t line = 0; quantiles[line].fraction < 1; line++) {
            chart.lines[line].name = quantiles[line].name;
            chart.lines[line].y[i] = latency_us(row.latencies_ns, quantiles[line].fraction);
        }
    }
    fprintf(out, "<h2>Latency against load</h2>\n<p>%s</p>\n",
            is_open ? "Latency counts from when a request was due, even if it was never sent."
                    : "A closed loop gives one point, and understates stalls. See --sweep.");
    chart_write(&chart, out);
}

static void write_percentiles(const struct histogram *latencies_ns, FILE *out)
{
    double nines = fmin(floor(log10((double)latencies_ns->count + 1)), NINES_MAX);
    struct chart chart = {
        .x_axis = {"percentile", CHART_NINES},
        .y_axis = {"latency", CHART_MICROSECONDS},
        .point_count = (size_t)(nines * POINTS_FOR_A_NINE),
        .lines = {{"latency"}},
    };

    for (size_t i = 0; i < chart.point_count; i++) {
        chart.x[i] = (double)(i + 1) / POINTS_FOR_A_NINE;
        chart.lines[0].y[i] = latency_us(latencies_ns, 1 - pow(10, -chart.x[i]));
    }
    fputs("<h2>Latency by percentile</h2>\n", out);
    chart_write(&chart, out);
}

static void write_table(const struct run *run, FILE *out)
{
    fputs("<h2>Figures</h2>\n<table>\n<tr><th>offered/s</th><th>served/s</th>", out);
    for (size_t i = 0; i < QUANTILE_COUNT; i++)
        fprintf(out, "<th>%s</th>", quantiles[i].name);
    fputs("<th>unsent</th><th>generator busy</th></tr>\n", out);
    for (unsigned index = 0; index < count_rows(run); index++) {
        struct row row = row_at(run, index);

        fprintf(out, "<tr><td>%s</td><td>%s</td>",
                row.offered > 0 ? chart_label(CHART_RATE, row.offered).text : "closed loop",
                chart_label(CHART_RATE, row.served).text);
        for (size_t i = 0; i < QUANTILE_COUNT; i++) {
            double latency = latency_us(row.latencies_ns, quantiles[i].fraction);

            fprintf(out, "<td>%s</td>", chart_label(CHART_MICROSECONDS, latency).text);
        }
        fprintf(out, "<td>%" PRIu64 "</td><td>%.0f%%</td></tr>\n", row.unsent, 100 * row.busy);
    }
    fputs("</table>\n", out);
}

void page_write(const struct run *run, FILE *out)
{
    fputs(head, out);
    write_title(run->options, "title", out);
    write_title(run->options, "h1", out);
    write_setting(run, out);
    write_warnings(run, out);
    write_throughput(run, out);
    write_latency_against_load(run, out);
    if (count_rows(run) == 1)
        write_percentiles(&run->latencies_ns, out);
    write_table(run, out);
    fputs("</html>\n", out);
}
