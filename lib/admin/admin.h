/*
 * How weirctl talks to control, over a Unix socket in data_dir. It sends one line, the words of a
 * command in commands.def and its operands. Control answers with one JSON object a line: any number
 * that have a "note", and then one that has a "result", an "error" or both.
 */
#pragma once

#include <string.h>

#define ADMIN_SOCKET_NAME "admin.sock"
#define ADMIN_REQUEST_BYTES_MAX 512

/* What follows a command's words in a request, or NULL if the request is not that command. */
static inline const char *admin_operands(const char *request, const char *words)
{
    size_t length = strlen(words);

    if (strncmp(request, words, length) != 0 || (request[length] != '\0' && request[length] != ' '))
        return NULL;
    return request + length + (request[length] == ' ');
}
