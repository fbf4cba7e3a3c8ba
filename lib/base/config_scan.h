/* Cuts a configuration's text into headings and settings, and says where each stands. */
#pragma once

#include "base/config_private.h"

struct scanner {
    struct span rest;
    unsigned line_count;
    unsigned line_number; /* where the last piece, or the fault, begins */
    bool follows_sql;

    /* The section that it is in. `kind` is NULL before the first. */
    const char *kind;
    char name[KEY_BYTES_MAX];

    /* The last piece. */
    const struct config_option *option; /* NULL for a heading */
    struct span lines;                  /* without the end of the last */
    struct span indent;
    struct span written; /* the value, with any quotes and without any comment */
    char *value;         /* a copy of that, with SQL's lines joined by LF and less the indent */
};

int scanner_init(struct scanner *scanner, struct span text, struct error *error);
void scanner_destroy(struct scanner *scanner);

/* Returns 1 for a piece, 0 at the end, or a negative errno. The error does not name the line. */
int scanner_next(struct scanner *scanner, struct error *error);

/* Takes a line that ends in LF, CRLF or CR off a text. */
struct span text_take_line(struct span *text);
size_t line_indent(struct span line);
