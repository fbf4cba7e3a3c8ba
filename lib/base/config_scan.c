#include "base/config_scan.h"

#include <ctype.h>
#include <errno.h>
#include <stdlib.h>

#define LINE_BYTES_MAX 8192
#define SQL_HINT "; if this line is more of the SQL above, indent it further than that key"

static bool starts_with(struct span text, struct span start)
{
    return text.length >= start.length && memcmp(text.bytes, start.bytes, start.length) == 0;
}

static void skip(struct span *text, size_t length)
{
    text->bytes += length;
    text->length -= length;
}

static struct span trim(struct span text)
{
    while (text.length > 0 && isspace((unsigned char)text.bytes[0]))
        skip(&text, 1);
    while (text.length > 0 && isspace((unsigned char)text.bytes[text.length - 1]))
        text.length--;
    return text;
}

struct span text_take_line(struct span *text)
{
    struct span line = {text->bytes, 0};

    while (line.length < text->length && text->bytes[line.length] != '\n' &&
           text->bytes[line.length] != '\r')
        line.length++;
    skip(text, line.length);
    skip(text, starts_with(*text, SPAN("\r\n")) ? 2 : min_u64(text->length, 1));
    return line;
}

size_t line_indent(struct span line)
{
    size_t length = 0;

    while (length < line.length && (line.bytes[length] == ' ' || line.bytes[length] == '\t'))
        length++;
    return length;
}

int scanner_init(struct scanner *scanner, struct span text, struct error *error)
{
    *scanner = (struct scanner){.rest = text, .value = malloc(text.length + 1)};
    return scanner->value != NULL ? 0 : error_set(error, ENOMEM, "out of memory");
}

void scanner_destroy(struct scanner *scanner)
{
    free(scanner->value);
}

static char *copy_out(struct scanner *scanner, struct span text)
{
    *(char *)mempcpy(scanner->value, text.bytes, text.length) = '\0';
    return scanner->value;
}

/* A prefix may hold a "]", so the heading ends at the first that has only a comment after it. */
static int scan_heading(struct scanner *scanner, struct span line, struct error *error)
{
    char *heading = copy_out(scanner, line) + 1;
    const char *name = NULL;

    for (char *end = strchr(heading, ']'); end != NULL; end = strchr(end + 1, ']')) {
        size_t blanks = strspn(end + 1, " \t");
        char next = end[1 + blanks];

        if (next != '\0' && (blanks == 0 || !starts_comment(next)))
            continue;
        *end = '\0';
        if (config_split_heading(heading, &scanner->kind, &name, error) != 0)
            return -EINVAL;
        snprintf(scanner->name, sizeof(scanner->name), "%s", name);
        return 0;
    }
    return error_set(error, EINVAL, "a section's heading must end in \"]\"");
}

/* SQL has no INI comments, and goes on over the lines that are indented further than its key. */
static int scan_sql(struct scanner *scanner, struct span first, struct error *error)
{
    char *end = mempcpy(scanner->value, first.bytes, first.length);

    for (struct span rest = scanner->rest; rest.length > 0; scanner->rest = rest) {
        struct span line = text_take_line(&rest);
        bool is_blank = line_indent(line) == line.length;

        if (!is_blank && line_indent(line) <= scanner->indent.length)
            break;
        if (!is_blank)
            scanner->lines.length = (size_t)(line.bytes + line.length - scanner->lines.bytes);
        skip(&line, min_u64(line.length, scanner->indent.length));
        *end++ = '\n';
        end = mempcpy(end, line.bytes, line.length);
        scanner->line_count++;
    }
    *end = '\0';
    scanner->written = trim((struct span){
        first.bytes, (size_t)(scanner->lines.bytes + scanner->lines.length - first.bytes)});
    if (scanner->value + strlen(scanner->value) == end)
        return 0;
    return error_set(error, EINVAL, "%s: has a control character in it", scanner->option->key);
}

static bool ends_within_quotes(const char *text, size_t length)
{
    bool is_within = false;

    for (size_t i = 0; i < length; i++)
        is_within ^= text[i] == '"';
    return is_within;
}

/* A comment starts after a blank, but not within the quotes that a value starts with. */
static int scan_value(struct scanner *scanner, struct span rest, struct error *error)
{
    const char *key = scanner->option->key;
    struct span text = trim(rest);
    char *value = copy_out(scanner, text);
    char *unquoted = is_quote(value[0]) ? strchr(value + 1, value[0]) : value;

    if (unquoted == NULL)
        return error_set(error, EINVAL, "%s: its quote is not closed on this line", key);
    if (starts_comment(value[0]) && text.bytes == rest.bytes)
        return error_set(error, EINVAL,
                         "%s: put a blank before a comment, or quotes around a "
                         "value that starts with \"%c\"",
                         key, value[0]);

    const char *comment = find_comment(unquoted);

    text.length = (size_t)(comment - value);
    if (value[0] != '\'' && ends_within_quotes(value, text.length) && strchr(comment, '"') != NULL)
        return error_set(error, EINVAL,
                         "%s: a comment would start within its quotes; put single "
                         "quotes around the whole value",
                         key);
    scanner->written = trim(text);
    value[scanner->written.length] = '\0';
    return 0;
}

static int scan_setting(struct scanner *scanner, struct span line, struct error *error)
{
    size_t key_length = strcspn(copy_out(scanner, line), "=:");

    if (key_length == line.length)
        return error_set(error, EINVAL, "expected \"key = value\" or \"[section]\"");
    if (scanner->kind == NULL)
        return error_set(error, EINVAL,
                         "a key must come after a section's heading, such as [node]");
    scanner->option = config_find_option(
        scanner->kind, copy_out(scanner, trim((struct span){line.bytes, key_length})), error);
    if (scanner->option == NULL)
        return -EINVAL;

    const char *value = line.bytes + key_length + 1;
    struct span rest = {value, (size_t)(scanner->lines.bytes + scanner->lines.length - value)};

    return (scanner->option->type == OPTION_SQL ? scan_sql : scan_value)(scanner, rest, error);
}

static int scan_piece(struct scanner *scanner, struct span line, struct error *error)
{
    bool is_heading = line.bytes[0] == '[';
    int status = (is_heading ? scan_heading : scan_setting)(scanner, line, error);

    if (status != 0 && scanner->follows_sql && !is_heading && scanner->option == NULL)
        strncat(error->text, SQL_HINT, sizeof(error->text) - strlen(error->text) - 1);
    scanner->follows_sql = scanner->option != NULL && scanner->option->type == OPTION_SQL;
    if (line.length > LINE_BYTES_MAX && !scanner->follows_sql)
        return error_set(error, EINVAL, "the line is longer than %d bytes", LINE_BYTES_MAX);
    return status == 0 ? 1 : status;
}

int scanner_next(struct scanner *scanner, struct error *error)
{
    while (scanner->rest.length > 0) {
        struct span line = text_take_line(&scanner->rest);

        scanner->line_number = ++scanner->line_count;
        if (memchr(line.bytes, '\0', line.length) != NULL)
            return error_set(error, EINVAL, "this is not UTF-8 text; save the file as UTF-8");
        /* Files that were joined with cat can have a byte-order mark on any line. */
        if (starts_with(line, SPAN("\xef\xbb\xbf")))
            skip(&line, 3);
        scanner->option = NULL;
        scanner->lines = line;
        scanner->indent = (struct span){line.bytes, line_indent(line)};
        line = trim(line);
        if (line.length > 0 && !starts_comment(line.bytes[0]))
            return scan_piece(scanner, line, error);
    }
    return 0;
}
