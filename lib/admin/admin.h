/*
 * How weirctl talks to control, over a Unix socket in data_dir. It sends one line, the words of a
 * command in commands.def. Control answers with one JSON object a line: any number that have a
 * "note", and then one that has a "result", an "error" or both.
 */
#pragma once

#define ADMIN_SOCKET_NAME "admin.sock"
#define ADMIN_REQUEST_BYTES_MAX 256
