/* How a value is written: its quotes, and what must hold for it to be read again as it is. */
#include "base/config_private.h"

#include <ctype.h>
#include <errno.h>

#define WORD_LETTERS "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789_-"

char *config_unwrap(char *text, const char *quotes)
{
    for (size_t length = strlen(text); length > 0; text[length] = '\0') {
        if (isspace((unsigned char)text[length - 1])) {
            length--;
        } else if (isspace((unsigned char)text[0])) {
            text++;
            length--;
        } else if (length > 1 && strchr(quotes, text[0]) != NULL && text[length - 1] == text[0]) {
            text++;
            length -= 2;
        } else {
            break;
        }
    }
    return text;
}

const char *find_comment(const char *text)
{
    const char *at = text;

    while (*at != '\0' && !(starts_comment(*at) && (at == text || isspace((unsigned char)at[-1]))))
        at++;
    return at;
}

/* Not so "schema"."table", whose quotes are its own. */
static bool is_quoted(const char *text)
{
    return is_quote(text[0]) && strchr(text + 1, text[0]) == text + strlen(text) - 1;
}

char *value_unquote(const struct config_option *option, char *written)
{
    char *text = config_unwrap(written, option->type == OPTION_SQL ? QUOTES : "");

    if (!is_quoted(text))
        return text;
    text[strlen(text) - 1] = '\0';
    return text + 1;
}

const char *value_quote(const struct config_option *option, const char *text)
{
    size_t length = strlen(text);

    if (length == 0 || option->type == OPTION_SQL)
        return "";

    bool starts_oddly = is_quote(text[0]) && (is_quoted(text) || !strchr(text + 1, text[0]));

    if (!starts_oddly && *find_comment(text) == '\0' && !isspace((unsigned char)text[0]) &&
        !isspace((unsigned char)text[length - 1]))
        return "";
    return strchr(text, '"') == NULL ? "\"" : strchr(text, '\'') == NULL ? "'" : NULL;
}

/*
 * Whether a line of SQL could as well be a heading, or a key of the section with a one-word value.
 */
static bool looks_like_ini(const char *kind, const char *line)
{
    bool is_heading = *line == '[';
    const char *word = line + is_heading;
    size_t length = strspn(word, WORD_LETTERS);
    const char *next = word + length + strspn(word + length, " \t");

    if (!is_heading) {
        if (*next != '=')
            return false;
        next += 1 + strspn(next + 1, " \t");
        next += strspn(next, WORD_LETTERS);
        if (next[strspn(next, " \t")] != '\0' && next[strspn(next, " \t")] != '\n')
            return false;
    }
    for (size_t i = 0; i < config_option_count; i++) {
        const struct config_option *option = &config_options[i];
        const char *known = is_heading ? option->section : option->key;

        if ((is_heading || strcmp(option->section, kind) == 0) && strlen(known) == length &&
            strncasecmp(known, word, length) == 0)
            return true;
    }
    return false;
}

static int check_sql(const struct config_option *option, const char *sql, struct error *error)
{
    if (is_quote(sql[0]))
        return error_set(error, EINVAL,
                         "its quote is not closed; it needs none, but every line "
                         "after its first must be indented");
    for (const char *end = strchr(sql, '\n'); end != NULL; end = strchr(end + 1, '\n')) {
        const char *line = end + 1 + strspn(end + 1, " \t");

        if (!isspace((unsigned char)end[1]))
            return error_set(error, EINVAL, "every line but its first must be indented");
        if (looks_like_ini(option->section, line))
            return error_set(error, EINVAL,
                             "it takes in the line \"%s\", which is indented further; outdent "
                             "that, or join it to the line before if it is SQL",
                             log_escape((struct span){line, strcspn(line, "\n")}).text);
    }
    return 0;
}

/* U+2018 to U+201F, which word processors put in place of quotes. */
static bool starts_with_curly_quote(const char *text)
{
    return strncmp(text, "\xe2\x80", 2) == 0 && ((unsigned char)text[2] & 0xf8) == 0x98;
}

int value_check(const struct config_option *option, const char *text, struct error *error)
{
    bool is_sql = option->type == OPTION_SQL;
    size_t bytes_max = is_sql ? SQL_BYTES_MAX : VALUE_BYTES_MAX;

    if (strlen(text) > bytes_max)
        return error_set(error, EINVAL, "is longer than %zu bytes", bytes_max);
    for (const char *at = text; *at != '\0'; at++) {
        if (iscntrl((unsigned char)*at) && *at != '\t' && !(is_sql && *at == '\n'))
            return error_set(error, EINVAL, "has a control character in it");
    }
    if (starts_with_curly_quote(text))
        return error_set(error, EINVAL, "starts with a curly quote; use \" or none");
    if (value_quote(option, text) == NULL)
        return error_set(error, EINVAL, "needs quotes around it, but has both kinds in it");
    return is_sql ? check_sql(option, text, error) : 0;
}
