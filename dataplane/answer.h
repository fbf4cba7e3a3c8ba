/*
 * Answers control's inquiries, on the main thread and one at a time. To look at or change what a
 * worker owns, or to use its executor, halt that worker meanwhile: see crew.h.
 */
#pragma once

#include "crew.h"

#include <jansson.h>

/* Returns the result, or NULL with the error set. A 0 follows the question. */
typedef json_t *answer_function(struct crew *crew, struct span question, struct error *error);

#define INQUIRY(name) answer_function answer_##name;
#include "channel/inquiries.def"

/* Call when control's socket is readable. Returns false if the connection is over. */
bool answer_control(struct crew *crew, int socket_fd);
