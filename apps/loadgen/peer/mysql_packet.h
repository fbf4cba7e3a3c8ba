/*
 * The few requests that are sent to MariaDB from the event loop. They are written here because the
 * client libraries cannot pipeline prepared statements. Each function returns the end of what it
 * wrote. Replies are read by answer_read_mysql().
 */
#pragma once

#include "base/util.h"

#define MYSQL_VALUE_BYTES_MAX 65535

/* Answers the greeting, as the user `loadgen` of the database `loadgen`, with no password. */
char *mysql_put_login(char *out);

char *mysql_put_query(char *out, const char *text);
char *mysql_put_prepare(char *out, const char *text);

/* `types` has a letter for each of up to eight parameters: `k` for a key, or `v` for a value. */
char *mysql_begin_execute(char *packet, uint32_t statement, const char *types);
char *mysql_put_key(char *out, uint32_t key);
/* The value's bytes are to follow. */
char *mysql_put_length(char *out, size_t length);
char *mysql_end_execute(char *packet, char *end);
