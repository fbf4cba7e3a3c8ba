#include "db/sql/scan.h"

#include <ctype.h>
#include <errno.h>
#include <stdlib.h>
#include <string.h>

#define BLANKS " \t\n\v\f\r"

static bool is_letter(char byte)
{
    return isalnum((uint8_t)byte) || byte == '_' || (uint8_t)byte >= 0x80;
}

static bool starts_with(const char *at, const char *start)
{
    return strncmp(at, start, strlen(start)) == 0;
}

/* The next four return the end of what starts at `at`. What is never closed ends with the text. */

static const char *skip_quoted(const char *at, char quote, bool has_escapes)
{
    for (at++; *at != '\0'; at++) {
        if (has_escapes && *at == '\\' && at[1] != '\0')
            at++;
        else if (*at == quote && (quote == ']' || at[1] != quote))
            return at + 1;
        else if (*at == quote)
            at += 1;
    }
    return at;
}

static const char *skip_block_comment(const char *at, bool nests)
{
    size_t depth = 1;

    for (at += 2; *at != '\0' && depth > 0; at++) {
        bool opens = nests && starts_with(at, "/*");

        if (opens || starts_with(at, "*/")) {
            depth = opens ? depth + 1 : depth - 1;
            at++;
        }
    }
    return at;
}

/*
 * These two return `at` itself if no such thing starts there. This is PostgreSQL's $tag$...$tag$.
 */
static const char *skip_dollar_quoted(const char *at)
{
    size_t length = 1;

    while (is_letter(at[length]))
        length++;
    if (at[length++] != '$')
        return at;

    size_t rest = strlen(at + length);
    const char *closing = memmem(at + length, rest, at, length);

    return closing != NULL ? closing + length : at + length + rest;
}

static const char *skip_blank(const char *at, enum sql_syntax syntax)
{
    bool is_mariadb = syntax == SYNTAX_MARIADB;

    if (starts_with(at, "/*"))
        return skip_block_comment(at, syntax == SYNTAX_POSTGRES);
    if ((starts_with(at, "--") && (!is_mariadb || (uint8_t)at[2] <= ' ' || at[2] == 0x7f)) ||
        (is_mariadb && *at == '#'))
        return at + strcspn(at, syntax == SYNTAX_POSTGRES ? "\r\n" : "\n");
    return at + strspn(at, BLANKS);
}

static const char *skip_any_quoted(const char *at, enum sql_syntax syntax)
{
    bool is_postgres = syntax == SYNTAX_POSTGRES;

    if (*at == '\'' || *at == '"')
        return skip_quoted(at, *at, syntax == SYNTAX_MARIADB);
    if (*at == '`' && !is_postgres)
        return skip_quoted(at, '`', false);
    if (*at == '[' && syntax == SYNTAX_SQLITE)
        return skip_quoted(at, ']', false);
    if (is_postgres && (*at == 'E' || *at == 'e') && at[1] == '\'')
        return skip_quoted(at + 1, '\'', true);
    return is_postgres && *at == '$' ? skip_dollar_quoted(at) : at;
}

static struct token take(struct scanner *scanner, enum token_kind kind, const char *end)
{
    struct token token = {.kind = kind, .text = {scanner->next, (size_t)(end - scanner->next)}};

    scanner->next = end;
    return token;
}

static struct token take_parameter(struct scanner *scanner)
{
    const char *digits = scanner->next + 1;
    size_t length = strspn(digits, "0123456789");
    uint64_t number = length > 0 ? strtoull(digits, NULL, 10) : (uint64_t)scanner->highest + 1;
    struct token token = take(scanner, TOKEN_PARAMETER, digits + length);

    token.number = (uint32_t)min_u64(number, UINT32_MAX);
    scanner->highest = (uint32_t)max_u64(scanner->highest, token.number);
    return token;
}

struct token scan_next(struct scanner *scanner)
{
    const char *at = scanner->next;

    if (*at == '\0')
        return take(scanner, TOKEN_END, at);
    if (((*at == '?' || *at == '$') && isdigit((uint8_t)at[1])) ||
        (*at == '?' && !scanner->mark_is_operator))
        return take_parameter(scanner);

    const char *end = skip_blank(at, scanner->syntax);
    bool is_hidden =
        scanner->syntax == SYNTAX_MARIADB && (starts_with(at, "/*!") || starts_with(at, "/*M!"));

    if (end != at)
        return take(scanner, is_hidden ? TOKEN_HIDDEN : TOKEN_BLANK, end);
    end = skip_any_quoted(at, scanner->syntax);
    if (end != at)
        return take(scanner, TOKEN_QUOTED, end);
    if (!is_letter(*at))
        return take(scanner, TOKEN_SYMBOL, at + 1);
    while (is_letter(*end) || *end == '$')
        end++;
    return take(scanner, TOKEN_WORD, end);
}

struct scanner scan_start(const char *sql, enum sql_syntax syntax)
{
    struct scanner trial = {.next = sql, .syntax = syntax, .mark_is_operator = true};

    while (syntax == SYNTAX_POSTGRES && scan_next(&trial).kind != TOKEN_END)
        continue;
    return (struct scanner){.next = sql, .syntax = syntax, .mark_is_operator = trial.highest > 0};
}

bool token_is(struct token token, const char *word)
{
    size_t margin = token.kind == TOKEN_QUOTED ? 1 : 0;

    return (token.kind == TOKEN_WORD || token.kind == TOKEN_QUOTED) &&
           token.text.length == strlen(word) + 2 * margin &&
           strncasecmp(token.text.bytes + margin, word, strlen(word)) == 0;
}

/* The verb is the first word, or the first of its kind that is outside the brackets of a WITH. */
static bool changes_rows(struct scanner scanner)
{
    bool is_within_with = false;
    int depth = 0;

    for (struct token token; (token = scan_next(&scanner)).kind != TOKEN_END;) {
        depth += token_is_symbol(token, '(') - token_is_symbol(token, ')');
        if (token.kind != TOKEN_WORD || depth != 0)
            continue;
        if (token_is(token, "INSERT") || token_is(token, "UPDATE") || token_is(token, "DELETE") ||
            token_is(token, "REPLACE"))
            return true;
        is_within_with |= token_is(token, "WITH");
        if (!is_within_with || token_is(token, "SELECT") || token_is(token, "VALUES") ||
            token_is(token, "TABLE") || token_is(token, "MERGE"))
            break;
    }
    return false;
}

int scan_check_statement(const char *sql, enum sql_syntax syntax, uint32_t *parameters,
                         struct error *error)
{
    struct scanner scanner = scan_start(sql, syntax);
    bool is_change = changes_rows(scanner);
    bool has_ended = false;

    for (struct token token; (token = scan_next(&scanner)).kind != TOKEN_END;) {
        if (token_is_symbol(token, ';'))
            has_ended = true;
        else if (has_ended && token.kind != TOKEN_BLANK)
            return error_set(error, EINVAL,
                             "there is more after its first statement; give each a section of its "
                             "own, and start a comment with --");
        if (token.kind == TOKEN_HIDDEN)
            return error_set(error, EINVAL, "it has code in a /*! comment; write it out plainly");
        if (token.kind == TOKEN_PARAMETER &&
            (token.number == 0 || token.number > SQL_PARAMETERS_MAX))
            return error_set(error, EINVAL, "its parameters must be from ?1 to ?%d",
                             SQL_PARAMETERS_MAX);
        if (token_is(token, "weir_progress") || token_is(token, "weir_set_aside"))
            return error_set(error, EINVAL, "it touches one of Weir's own tables");
    }
    if (!is_change)
        return error_set(error, EINVAL, "it must be an INSERT, UPDATE, DELETE or REPLACE");
    *parameters = scanner.highest;
    return 0;
}
