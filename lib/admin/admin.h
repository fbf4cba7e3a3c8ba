/*
 * How weirctl talks to control, over a Unix socket in data_dir. Each message is a line of JSON.
 *
 * The request is {"command": WORDS, "operands": [TEXT...], "flags": {NAME: TEXT}}, for a row of
 * commands.def. Control answers with any number of objects that have a "note", and then one that
 * has a "result", an "error" or both.
 */
#pragma once

#include "base/util.h"

/* In data_dir. Whoever holds it may start a dataplane, or change the journal. */
#define CONTROL_LOCK_NAME "control.lock"
#define ADMIN_SOCKET_NAME "admin.sock"
#define ADMIN_REQUEST_BYTES_MAX (256 * KIB)
