/* Gets and sets as prepared statements on the rows of `loadgen.accounts`. Does no I/O. */
#pragma once

#include "loadgen/operation.h"

#define MYSQL_ROWS_STATEMENTS 3

/* One connection's state. A new one has nothing but its format. */
struct mysql_rows {
    const struct value_format *format;
    unsigned heard_count; /* replies of the login */
    unsigned said_count;  /* the value of `heard_count` when it last spoke */
    uint32_t statements[MYSQL_ROWS_STATEMENTS];
};

/* Until it is, what is sent and received is the login's. */
bool mysql_rows_is_ready(const struct mysql_rows *rows);

/* Writes the login's next requests, if any are due. Returns their end. */
char *mysql_rows_write_login(struct mysql_rows *rows, char *out);

/* These are like their namesakes in text.h. Each write is a transaction of its own. */

size_t mysql_rows_read_login(struct mysql_rows *rows, struct span input, struct reply *reply);
char *mysql_rows_write_request(const struct mysql_rows *rows, const struct operation *operation,
                               char *out);
size_t mysql_rows_read_reply(const struct mysql_rows *rows, const struct operation *operation,
                             struct span input, struct reply *reply);
