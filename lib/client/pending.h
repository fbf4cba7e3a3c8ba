/* The statements that lpending has listed. All of it is kept by the session. */
#pragma once

#include "client/session.h"

struct listed_statement {
    struct listed_statement *next;
    weir_statement statement;
    weir_argument arguments[]; /* then its name, and their texts */
};

struct weir_pending {
    weir_session *session;
    const char *journal; /* NULL while none is listed */
    const char *database;
    struct listed_statement *first; /* of those that have been neither skipped nor handed out */
    struct listed_statement *last;  /* that was listed */
    bool is_checked;                /* against the database's progress */
};

/* Takes in a reply that follows lpending's miss. Returns false if it cannot be part of the list. */
bool pending_add(weir_pending *pending, const struct reply *reply);
