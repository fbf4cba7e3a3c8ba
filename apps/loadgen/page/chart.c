#include "chart.h"

#include <math.h>

/* The picture, and the plot within it. */
enum { WIDTH = 860, HEIGHT = 330, LEFT = 78, RIGHT = 832, TOP = 34, BOTTOM = 280 };

#define TICKS_MAX 8
#define LEGEND_ENTRY_WIDTH 115
#define LOGARITHMIC_VALUE_MIN 0.1

/* Ticks are `step` apart, from `first` on. On a logarithmic scale, both are exponents. */
struct scale {
    enum chart_unit unit;
    double first;
    double step;
    unsigned step_count;
};

struct chart_label chart_label(enum chart_unit unit, double value)
{
    static const char *const suffixes[][3] = {
        [CHART_RATE] = {"", "k", "M"},
        [CHART_MICROSECONDS] = {" µs", " ms", " s"},
    };
    struct chart_label label;
    unsigned thousands = 0;

    if (unit == CHART_SECONDS) {
        snprintf(label.text, sizeof(label.text), "%.8g", value);
    } else if (unit == CHART_NINES) {
        snprintf(label.text, sizeof(label.text), "%.8g%%", 100 - 100 * pow(10, -value));
    } else {
        for (; value >= 999.5 && thousands < 2; thousands++)
            value /= 1000;
        snprintf(label.text, sizeof(label.text), value < 999.5 ? "%.3g%s" : "%.0f%s", value,
                 suffixes[unit][thousands]);
    }
    return label;
}

static double exponent_of(double value)
{
    return log10(fmax(value, LOGARITHMIC_VALUE_MIN));
}

static struct scale choose_scale(enum chart_unit unit, double least, double greatest)
{
    if (unit == CHART_MICROSECONDS) {
        double first = floor(exponent_of(fmin(least, greatest)));

        return (struct scale){unit, first, 1, (unsigned)(exponent_of(greatest) - first) + 1};
    }
    if (unit == CHART_NINES || greatest <= 0)
        return (struct scale){unit, 0, 1, (unsigned)fmax(ceil(greatest), 1)};

    double step = pow(10, ceil(log10(greatest / TICKS_MAX)));

    if (greatest / (step / 5) <= TICKS_MAX)
        step /= 5;
    else if (greatest / (step / 2) <= TICKS_MAX)
        step /= 2;
    /* A point that overshoots the last tick by a hair does not earn another. */
    return (struct scale){unit, 0, step, (unsigned)ceil(greatest / step - 0.05)};
}

static double place(const struct scale *scale, double value, double from, double to)
{
    double along = scale->unit == CHART_MICROSECONDS ? exponent_of(value) : value;

    return from + (to - from) * (along - scale->first) / (scale->step * scale->step_count);
}

static double tick_value(const struct scale *scale, unsigned tick)
{
    double along = scale->first + tick * scale->step;

    return scale->unit == CHART_MICROSECONDS ? pow(10, along) : along;
}

static void write_axes(const struct chart *chart, const struct scale *across,
                       const struct scale *up, FILE *out)
{
    for (unsigned tick = 0; tick <= up->step_count; tick++) {
        double y = place(up, tick_value(up, tick), BOTTOM, TOP);

        fprintf(out,
                "<path class='grid' d='M%d %.1fH%d'/>"
                "<text x='%d' y='%.1f' text-anchor='end'>%s</text>\n",
                LEFT, y, RIGHT, LEFT - 8, y + 4, chart_label(up->unit, tick_value(up, tick)).text);
    }
    for (unsigned tick = 0; tick <= across->step_count; tick++) {
        double x = place(across, tick_value(across, tick), LEFT, RIGHT);

        fprintf(out,
                "<path class='grid' d='M%.1f %dv5'/>"
                "<text x='%.1f' y='%d' text-anchor='middle'>%s</text>\n",
                x, BOTTOM, x, BOTTOM + 20,
                chart_label(across->unit, tick_value(across, tick)).text);
    }
    fprintf(out,
            "<text x='%d' y='%d' text-anchor='middle'>%s</text>\n"
            "<text transform='translate(12 %d) rotate(-90)' text-anchor='middle'>%s</text>\n",
            (LEFT + RIGHT) / 2, HEIGHT - 6, chart->x_axis.title, (TOP + BOTTOM) / 2,
            chart->y_axis.title);
}

static void write_line(const struct chart *chart, unsigned index, const struct scale *across,
                       const struct scale *up, FILE *out)
{
    const struct chart_line *line = &chart->lines[index];
    unsigned legend_x = LEFT + index * LEGEND_ENTRY_WIDTH;

    fprintf(out,
            "<g class='line%u%s'><path d='M%u 12h22'/><text x='%u' y='16'>%s</text>\n"
            "<polyline points='",
            index, line->is_reference ? " reference" : "", legend_x, legend_x + 28, line->name);
    for (size_t i = 0; i < chart->point_count; i++)
        fprintf(out, "%.1f,%.1f ", place(across, chart->x[i], LEFT, RIGHT),
                place(up, line->y[i], BOTTOM, TOP));
    fputs("'/>\n", out);
    for (size_t i = 0; chart->marks_points && i < chart->point_count; i++)
        fprintf(out, "<circle cx='%.1f' cy='%.1f' r='3.5'><title>%s at %s</title></circle>\n",
                place(across, chart->x[i], LEFT, RIGHT), place(up, line->y[i], BOTTOM, TOP),
                chart_label(up->unit, line->y[i]).text,
                chart_label(across->unit, chart->x[i]).text);
    fputs("</g>\n", out);
}

void chart_write(const struct chart *chart, FILE *out)
{
    unsigned line_count = 0;
    double widest = 0;
    double lowest = INFINITY;
    double highest = 0;

    for (; line_count < CHART_LINES_MAX && chart->lines[line_count].name != NULL; line_count++) {
        for (size_t i = 0; i < chart->point_count; i++) {
            widest = fmax(widest, chart->x[i]);
            lowest = fmin(lowest, chart->lines[line_count].y[i]);
            highest = fmax(highest, chart->lines[line_count].y[i]);
        }
    }

    struct scale across = choose_scale(chart->x_axis.unit, 0, widest);
    struct scale up = choose_scale(chart->y_axis.unit, lowest, highest);

    fprintf(out, "<svg viewBox='0 0 %d %d' role='img' aria-label='%s against %s'>\n", WIDTH, HEIGHT,
            chart->y_axis.title, chart->x_axis.title);
    write_axes(chart, &across, &up, out);
    for (unsigned i = 0; i < line_count; i++)
        write_line(chart, i, &across, &up, out);
    fputs("</svg>\n", out);
}
