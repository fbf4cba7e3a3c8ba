/*
 * Reads as much of SQL as it takes to tell code from quotes and comments, and to find parameters.
 */
#pragma once

#include "base/error.h"

#define SQL_PARAMETERS_MAX 32766

enum sql_syntax { SYNTAX_SQLITE, SYNTAX_MARIADB, SYNTAX_POSTGRES };

enum token_kind {
    TOKEN_END,
    TOKEN_BLANK, /* or a comment */
    TOKEN_WORD,
    TOKEN_QUOTED, /* a name or a string */
    TOKEN_PARAMETER,
    TOKEN_SYMBOL,
    TOKEN_HIDDEN, /* a comment that MariaDB would run */
};

struct token {
    enum token_kind kind;
    struct span text;
    uint32_t number; /* of a parameter; any number, if the statement has not been checked */
};

struct scanner {
    const char *next;
    enum sql_syntax syntax;
    uint32_t highest;      /* parameter so far; a plain ? is the one after it */
    bool mark_is_operator; /* a plain ? is PostgreSQL's, if the statement has numbered ones */
};

struct scanner scan_start(const char *sql, enum sql_syntax syntax);
struct token scan_next(struct scanner *scanner);

/* Compares a word, or what is within quotes, blind to case. */
bool token_is(struct token token, const char *word);

static inline bool token_is_symbol(struct token token, char symbol)
{
    return token.kind == TOKEN_SYMBOL && token.text.bytes[0] == symbol;
}

/* Checks that it is one INSERT, UPDATE, DELETE or REPLACE that leaves Weir's tables alone. */
int scan_check_statement(const char *sql, enum sql_syntax syntax, uint32_t *parameters,
                         struct error *error);
