/*
 * From a file and overrides to a configuration. inih splits keys from values and drops comments.
 * Headings are taken here, because inih cuts them at 49 bytes and hides a section without keys.
 */
#include "base/config_private.h"

#include <errno.h>
#include <ini.h>
#include <limits.h>
#include <stdlib.h>
#include <string.h>

#define FILE_BYTES_MAX (16 * MIB)
#define LINE_BYTES_MAX 8192
#define KEY_LETTERS "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789_-"

struct parser {
    struct config *config;
    struct section section;
    unsigned line_number;
    char origin[PATH_MAX + sizeof(":4294967295")];
    struct error *error;
    int status;
};

static bool starts_with(struct span text, struct span start)
{
    return text.length >= start.length && memcmp(text.bytes, start.bytes, start.length) == 0;
}

static void skip(struct span *text, size_t length)
{
    text->bytes += length;
    text->length -= length;
}

/* Takes a line that ends in LF, CRLF or CR. */
static struct span take_line(struct span *text)
{
    struct span line = {text->bytes, 0};

    while (line.length < text->length && text->bytes[line.length] != '\n' &&
           text->bytes[line.length] != '\r')
        line.length++;
    skip(text, line.length);
    skip(text, starts_with(*text, SPAN("\r\n")) ? 2 : min_u64(text->length, 1));
    return line;
}

/* A prefix may hold a "]", so the heading ends at the first that has only a comment after it. */
static int parse_heading(struct parser *parser, char *heading)
{
    for (char *end = strchr(heading, ']'); end != NULL; end = strchr(end + 1, ']')) {
        size_t blanks = strspn(end + 1, " \t");
        char next = end[1 + blanks];

        if (next == '\0' || (blanks > 0 && strchr(";#", next) != NULL)) {
            *end = '\0';
            return config_open_section(parser->config, heading, parser->origin, &parser->section,
                                       parser->error);
        }
    }
    return error_set(parser->error, EINVAL, "a section's heading must end in \"]\"");
}

static int take_setting(void *context, const char *section, const char *key, const char *value)
{
    struct parser *parser = context;
    char copy[LINE_BYTES_MAX + 1];

    (void)section;
    snprintf(copy, sizeof(copy), "%s", value);
    if (parser->section.kind == NULL)
        parser->status = error_set(parser->error, EINVAL,
                                   "a key must come after a section's heading, such as [node]");
    else
        parser->status = config_set(parser->config, parser->section, key, copy, parser->origin,
                                    false, parser->error);
    return true;
}

static int parse_line(struct parser *parser, struct span line)
{
    char copy[LINE_BYTES_MAX + 1];

    if (memchr(line.bytes, '\0', line.length) != NULL)
        return error_set(parser->error, EINVAL, "this is not UTF-8 text; save the file as UTF-8");
    if (line.length > LINE_BYTES_MAX)
        return error_set(parser->error, EINVAL, "the line is longer than %d bytes", LINE_BYTES_MAX);
    /* Files that were joined with cat can have a byte-order mark on any line. */
    if (starts_with(line, SPAN("\xef\xbb\xbf")))
        skip(&line, 3);
    *(char *)mempcpy(copy, line.bytes, line.length) = '\0';

    char *start = copy + strspn(copy, " \t\f\v");

    if (*start == '[')
        return parse_heading(parser, start + 1);
    if (ini_parse_string(start, take_setting, parser) != 0)
        return error_set(parser->error, EINVAL, "expected \"key = value\" or \"[section]\"");
    return parser->status;
}

static size_t indent_of(struct span line)
{
    size_t length = 0;

    while (length < line.length && (line.bytes[length] == ' ' || line.bytes[length] == '\t'))
        length++;
    return length;
}

/* Whether the line is "key = ...". If so, `value` is all that follows the sign. */
static bool sets_key(struct span line, const char *key, struct span *value)
{
    skip(&line, indent_of(line));
    if (line.length < strlen(key) || strncasecmp(line.bytes, key, strlen(key)) != 0)
        return false;
    skip(&line, strlen(key));
    skip(&line, indent_of(line));
    if (!starts_with(line, SPAN("=")) && !starts_with(line, SPAN(":")))
        return false;
    *value = (struct span){line.bytes + 1, line.length - 1};
    return true;
}

/* The key of type SQL that the line sets, or NULL. */
static const char *starts_sql(const struct parser *parser, struct span line, struct span *value)
{
    for (size_t i = 0; parser->section.kind != NULL && i < config_option_count; i++) {
        const struct config_option *option = &config_options[i];

        if (option->type == OPTION_SQL && strcmp(option->section, parser->section.kind) == 0 &&
            sets_key(line, option->key, value))
            return option->key;
    }
    return NULL;
}

/* SQL has no INI comments, and goes on over the lines that are indented further than its key. */
static int parse_sql(struct parser *parser, const char *key, struct span first, size_t key_indent,
                     struct span *text)
{
    char *sql = malloc(first.length + 1 + text->length + 1);

    if (sql == NULL)
        return error_from_errno(parser->error, "cannot hold the configuration");

    char *end = mempcpy(sql, first.bytes, first.length);

    for (struct span rest = *text; rest.length > 0; *text = rest) {
        struct span line = take_line(&rest);

        if (indent_of(line) <= key_indent && indent_of(line) < line.length)
            break;
        *end++ = '\n';
        end = mempcpy(end, line.bytes, line.length);
        parser->line_number++;
    }
    *end = '\0';

    int status = sql + strlen(sql) < end
                     ? error_set(parser->error, EINVAL, "%s: has a control character in it", key)
                     : config_set(parser->config, parser->section, key, sql, parser->origin, false,
                                  parser->error);

    free(sql);
    return status;
}

static int parse_text(struct config *config, struct span text, const char *name,
                      struct error *error)
{
    static char comment_marks[] = ";#";
    struct parser parser = {.config = config, .error = error};
    int status = 0;

    ini_inline_comment_prefixes = comment_marks;
    ini_allow_bom = false;
    ini_max_line = LINE_BYTES_MAX + sizeof("\r\n");
    while (status == 0 && text.length > 0) {
        struct span line = take_line(&text);
        struct span sql;
        const char *key = starts_sql(&parser, line, &sql);

        snprintf(parser.origin, sizeof(parser.origin), "%s:%u", name, ++parser.line_number);
        status = key != NULL ? parse_sql(&parser, key, sql, indent_of(line), &text)
                             : parse_line(&parser, line);
    }
    if (status != 0)
        error_prefix(error, "%s", parser.origin);
    return status;
}

/* A prefix may hold dots and equals signs, so look for the first ".key=". */
static char *find_key(char *override)
{
    for (char *dot = strchr(override, '.'); dot != NULL; dot = strchr(dot + 1, '.')) {
        char *end = dot + 1 + strspn(dot + 1, KEY_LETTERS);

        if (end > dot + 1 && end[strspn(end, " ")] == '=')
            return dot + 1;
    }
    return NULL;
}

static int apply_override(struct config *config, const char *override, struct error *error)
{
    char copy[LINE_BYTES_MAX + 1];
    char origin[sizeof(struct escaped) + sizeof("--set ")];
    struct section section;

    if (snprintf(copy, sizeof(copy), "%s", override) > LINE_BYTES_MAX)
        return error_set(error, EINVAL, "--set: it is longer than %d bytes", LINE_BYTES_MAX);

    char *key = find_key(copy);

    if (key == NULL)
        return error_set(error, EINVAL, "--set %s: expected section.key=value",
                         log_escape((struct span){copy, strcspn(copy, "=")}).text);

    char *value = strchr(key, '=') + 1;

    key[strspn(key, KEY_LETTERS)] = '\0';
    snprintf(origin, sizeof(origin), "--set %s",
             log_escape((struct span){copy, strlen(copy)}).text);
    key[-1] = '\0';

    int status = config_open_section(config, copy, origin, &section, error);

    if (status == 0)
        status = config_set(config, section, key, value, origin, true, error);
    if (status != 0)
        error_prefix(error, "%s", origin);
    return status;
}

static struct config *build(struct span text, const char *name, const char *const *overrides,
                            size_t override_count, struct error *error)
{
    struct config *config = config_create(error);
    int status = config != NULL ? parse_text(config, text, name, error) : -ENOMEM;

    for (size_t i = 0; status == 0 && i < override_count; i++)
        status = apply_override(config, overrides[i], error);
    if (status == 0 && config_finish(config, error) == 0)
        return config;
    config_free(config);
    return NULL;
}

struct config *config_parse(struct span text, const char *name, struct error *error)
{
    return build(text, name, NULL, 0, error);
}

static struct config *load_stream(FILE *file, const char *name, const char *const *overrides,
                                  size_t override_count, struct error *error)
{
    char *bytes = malloc(FILE_BYTES_MAX + 1);
    size_t length = bytes != NULL ? fread(bytes, 1, FILE_BYTES_MAX + 1, file) : 0;
    struct config *config = NULL;

    if (bytes == NULL || ferror(file))
        error_from_errno(error, "cannot read %s", name);
    else if (length > FILE_BYTES_MAX)
        error_format(error, "%s is larger than %dM", name, (int)(FILE_BYTES_MAX / MIB));
    else
        config = build((struct span){bytes, length}, name, overrides, override_count, error);
    free(bytes);
    return config;
}

struct config *config_load(const char *path, const char *const *overrides, size_t override_count,
                           struct error *error)
{
    if (path == NULL)
        return build(SPAN(""), "", overrides, override_count, error);
    if (strcmp(path, "-") == 0)
        return load_stream(stdin, "standard input", overrides, override_count, error);

    FILE *file = fopen(path, "re");

    if (file == NULL) {
        error_from_errno(error, "cannot read %s", path);
        return NULL;
    }

    struct config *config = load_stream(file, path, overrides, override_count, error);

    fclose(file);
    return config;
}
