#include "render.h"

#include "base/escape.h"

#include <stdio.h>
#include <string.h>

#define COLUMNS_MAX 16
#define INDENT 2
#define REAL_DIGITS 15 /* so that 0.1 prints as itself */

struct cell {
    char text[1024];
};

static bool is_size(const char *name)
{
    const char *last_word = strrchr(name, '_');

    return strcmp(last_word != NULL ? last_word + 1 : name, "bytes") == 0;
}

static void format_size(struct cell *cell, double bytes)
{
    const char *unit = "KMGTPE";

    for (bytes /= KIB; bytes >= KIB && unit[1] != '\0'; unit++)
        bytes /= KIB;
    snprintf(cell->text, sizeof(cell->text), "%.1f%c", bytes, *unit);
}

static struct cell format(const char *name, const json_t *value)
{
    struct cell cell = {"-"};

    if (json_is_string(value))
        escape_text(cell.text, sizeof(cell.text),
                    (struct span){json_string_value(value), json_string_length(value)});
    else if (json_is_boolean(value))
        snprintf(cell.text, sizeof(cell.text), "%s", json_is_true(value) ? "yes" : "no");
    else if (json_is_real(value))
        snprintf(cell.text, sizeof(cell.text), "%.1f", json_real_value(value));
    else if (is_size(name) && json_number_value(value) >= KIB)
        format_size(&cell, json_number_value(value));
    else if (json_is_integer(value))
        snprintf(cell.text, sizeof(cell.text), "%lld", json_integer_value(value));
    return cell;
}

/* The first row's names are the columns. Prints those names if `row` is NULL. */
static void print_row(json_t *first, const json_t *row, const int *widths, int indent)
{
    int padding = indent;
    size_t column = 0;

    for (void *at = json_object_iter(first); at != NULL && column < COLUMNS_MAX;
         at = json_object_iter_next(first, at)) {
        const char *name = json_object_iter_key(at);
        struct cell cell = format(name, json_object_get(row, name));

        printf("%*s", padding, "");
        padding = widths[column++] + INDENT - printf("%s", row != NULL ? cell.text : name);
    }
    putchar('\n');
}

static void print_table(const json_t *rows, int indent)
{
    json_t *first = json_array_get(rows, 0);
    int widths[COLUMNS_MAX] = {0};
    size_t column = 0;

    for (void *at = json_object_iter(first); at != NULL && column < COLUMNS_MAX;
         at = json_object_iter_next(first, at)) {
        const char *name = json_object_iter_key(at);
        size_t width = strlen(name);

        for (size_t i = 0; i < json_array_size(rows); i++) {
            struct cell cell = format(name, json_object_get(json_array_get(rows, i), name));

            width = max_u64(width, strlen(cell.text));
        }
        widths[column++] = (int)width;
    }
    print_row(first, NULL, widths, indent);
    for (size_t i = 0; i < json_array_size(rows); i++)
        print_row(first, json_array_get(rows, i), widths, indent);
}

static void print_object(json_t *object, int indent)
{
    size_t width = 0;

    for (void *at = json_object_iter(object); at != NULL; at = json_object_iter_next(object, at))
        width = max_u64(width, strlen(json_object_iter_key(at)));
    for (void *at = json_object_iter(object); at != NULL; at = json_object_iter_next(object, at)) {
        const char *name = json_object_iter_key(at);
        json_t *value = json_object_iter_value(at);

        if (json_is_object(value)) {
            printf("\n%*s%s\n", indent, "", name);
            print_object(value, indent + INDENT);
        } else if (json_array_size(value) > 0) {
            printf("%*s%s\n", indent, "", name);
            print_table(value, indent + INDENT);
        } else {
            printf("%*s%-*s%s\n", indent, "", (int)width + INDENT, name, format(name, value).text);
        }
    }
}

void render(json_t *result, bool as_json)
{
    if (!as_json) {
        print_object(result, 0);
        return;
    }
    json_dumpf(result, stdout, JSON_ENSURE_ASCII | JSON_REAL_PRECISION(REAL_DIGITS));
    putchar('\n');
}
