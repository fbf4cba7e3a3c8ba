/* A line chart, as an <svg> element for the page's style sheet to colour. */
#pragma once

#include "base/util.h"

#include <stdio.h>

#define CHART_LINES_MAX 4
#define CHART_POINTS_MAX 1024

enum chart_unit {
    CHART_SECONDS,
    CHART_RATE,
    CHART_MICROSECONDS, /* on a logarithmic scale */
    CHART_NINES,        /* 2 is the 99th percentile, and 3 the 99.9th */
};

struct chart_axis {
    const char *title;
    enum chart_unit unit;
};

/* No value is negative. */
struct chart {
    struct chart_axis x_axis;
    struct chart_axis y_axis;
    bool marks_points;
    size_t point_count;
    double x[CHART_POINTS_MAX];
    struct chart_line {
        const char *name;  /* NULL past the last line */
        bool is_reference; /* dashed and grey */
        double y[CHART_POINTS_MAX];
    } lines[CHART_LINES_MAX];
};

struct chart_label {
    char text[32];
};

/* Three digits and a unit, such as "1.25M" or "340 µs". */
struct chart_label chart_label(enum chart_unit unit, double value);

void chart_write(const struct chart *chart, FILE *out);
