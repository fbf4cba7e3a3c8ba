/* Naming one key or section, and changing it in a text that a person wrote. */
#include "base/config_file.h"
#include "base/config_scan.h"

#include <errno.h>
#include <stdlib.h>

#define KEY_LETTERS "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789_-"

/* A prefix may hold dots and equals signs, so look for the first ".key=". */
static const char *find_key(const char *setting)
{
    for (const char *dot = strchr(setting, '.'); dot != NULL; dot = strchr(dot + 1, '.')) {
        const char *end = dot + 1 + strspn(dot + 1, KEY_LETTERS);

        if (end > dot + 1 && end[strspn(end, " ")] == '=')
            return dot + 1;
    }
    return NULL;
}

size_t config_target_length(const char *setting)
{
    const char *key = find_key(setting);
    const char *url = strstr(setting, "://");

    if (key != NULL && (url == NULL || key < url))
        return (size_t)(key - setting) + strspn(key, KEY_LETTERS);
    return min_u64(strcspn(setting, "="), url != NULL ? (size_t)(url - setting) : SIZE_MAX);
}

static int split_setting(struct config_edit *edit, struct error *error)
{
    char *key = (char *)find_key(edit->parts);

    if (key == NULL)
        return error_set(error, EINVAL, "expected section.key=value");
    edit->value = strchr(key, '=') + 1;
    key[strspn(key, KEY_LETTERS)] = key[-1] = '\0';
    if (config_split_heading(edit->parts, &edit->kind, &edit->name, error) != 0)
        return -EINVAL;
    edit->option = config_find_option(edit->kind, key, error);
    return edit->option != NULL ? 0 : -EINVAL;
}

/* What follows the last dot is part of a section's name, unless it is one of its keys. */
static int split_removal(struct config_edit *edit, struct error *error)
{
    char *dot = strrchr(edit->parts, '.');
    size_t kind_length = strcspn(edit->parts, " \t.");
    bool has_name = edit->parts[kind_length] != '.';
    bool has_key = dot != NULL && !has_name;

    for (size_t i = 0; dot != NULL && i < config_option_count; i++)
        has_key |= strcasecmp(config_options[i].key, dot + 1) == 0 &&
                   strncasecmp(config_options[i].section, edit->parts, kind_length) == 0;
    if (has_key)
        *dot = '\0';
    if (config_split_heading(edit->parts, &edit->kind, &edit->name, error) != 0)
        return -EINVAL;
    if (has_key)
        edit->option = config_find_option(edit->kind, dot + 1, error);
    return !has_key || edit->option != NULL ? 0 : -EINVAL;
}

struct config_edit *config_edit_parse(const char *text, bool sets, struct error *error)
{
    struct config_edit *edit = calloc(1, sizeof(*edit) + strlen(text) + 1);

    if (edit == NULL) {
        error_format(error, "out of memory");
        return NULL;
    }
    memcpy(edit->parts, text, strlen(text) + 1);
    if ((sets ? split_setting : split_removal)(edit, error) != 0) {
        free(edit);
        return NULL;
    }
    edit->key = edit->option != NULL ? edit->option->key : NULL;
    return edit;
}

static bool covers(const struct config_edit *edit, const char *kind, const char *name,
                   const struct config_option *option)
{
    return strcmp(edit->kind, kind) == 0 && strcmp(edit->name, name) == 0 &&
           (edit->option == NULL || edit->option == option);
}

bool config_edit_overrides(const struct config_edit *later, const struct config_edit *earlier)
{
    return covers(later, earlier->kind, earlier->name, earlier->option);
}

/* The new text, which has all of the old one up to `copied`. */
struct rewrite {
    FILE *out;
    struct span old;
    const char *copied;
    const char *line_end;
};

static void copy_up_to(struct rewrite *rewrite, const char *at)
{
    fwrite(rewrite->copied, 1, (size_t)(at - rewrite->copied), rewrite->out);
    rewrite->copied = at;
}

static const char *line_end_of(struct span text)
{
    size_t length = text_take_line(&(struct span){text.bytes, text.length}).length;

    if (length == text.length || text.bytes[length] == '\n')
        return "\n";
    return length + 1 < text.length && text.bytes[length + 1] == '\n' ? "\r\n" : "\r";
}

static int comment_out(struct rewrite *rewrite, struct scanner *scanner,
                       const struct config_edit *edit, struct error *error)
{
    int count = 0;
    int status = 0;

    while ((status = scanner_next(scanner, error)) > 0) {
        if (!covers(edit, scanner->kind, scanner->name, scanner->option))
            continue;
        count++;
        for (struct span lines = scanner->lines; lines.length > 0; text_take_line(&lines)) {
            copy_up_to(rewrite, lines.bytes);
            fputs("; ", rewrite->out);
        }
    }
    return status == 0 ? count : status;
}

static void put_value(struct rewrite *rewrite, const struct config_edit *edit, const char *value,
                      struct span indent)
{
    const char *quote = value_quote(edit->option, value);

    fputs(quote, rewrite->out);
    for (const char *at = value; *at != '\0'; at++) {
        if (*at == '\n')
            fprintf(rewrite->out, "%s%.*s", rewrite->line_end, (int)indent.length, indent.bytes);
        else
            fputc(*at, rewrite->out);
    }
    fputs(quote, rewrite->out);
}

static void replace_value(struct rewrite *rewrite, const struct scanner *scanner,
                          const struct config_edit *edit, const char *value)
{
    struct span written = scanner->written;
    const char *line_end = scanner->lines.bytes + scanner->lines.length;

    copy_up_to(rewrite, written.bytes);
    if (written.bytes[-1] != ' ' && (written.length == 0 || *value == '\0'))
        fputc(' ', rewrite->out);
    put_value(rewrite, edit, value, scanner->indent);
    rewrite->copied += written.length;
    if (rewrite->copied < line_end && starts_comment(*rewrite->copied))
        fputc(' ', rewrite->out);
}

static bool goes_on_indented(struct span rest, size_t indent)
{
    while (rest.length > 0) {
        struct span line = text_take_line(&rest);

        if (line_indent(line) < line.length)
            return line_indent(line) > indent;
    }
    return false;
}

/* It goes on a line of its own, after all that has been copied. */
static void add_setting(struct rewrite *rewrite, const struct config_edit *edit, const char *value,
                        struct span indent)
{
    struct span rest = {rewrite->copied,
                        (size_t)(rewrite->old.bytes + rewrite->old.length - rewrite->copied)};

    fprintf(rewrite->out, "%s%.*s%s = ", rewrite->line_end, (int)indent.length, indent.bytes,
            edit->key);
    put_value(rewrite, edit, value, indent);
    if (edit->option->type == OPTION_SQL && goes_on_indented(rest, indent.length))
        fprintf(rewrite->out, "%s;", rewrite->line_end);
}

static void add_section(struct rewrite *rewrite, const struct config_edit *edit, const char *value)
{
    struct span old = rewrite->old;

    copy_up_to(rewrite, old.bytes + old.length);
    if (old.length > 0 && old.bytes[old.length - 1] != '\n' && old.bytes[old.length - 1] != '\r')
        fputs(rewrite->line_end, rewrite->out);
    fprintf(rewrite->out, "%s[%s]", old.length > 0 ? rewrite->line_end : "",
            section_title(edit->kind, edit->name).text);
    add_setting(rewrite, edit, value, SPAN(""));
    fputs(rewrite->line_end, rewrite->out);
}

static int set_value(struct rewrite *rewrite, struct scanner *scanner,
                     const struct config_edit *edit, const char *value, struct error *error)
{
    const char *section_end = NULL;
    struct span indent = SPAN("");
    int status = 0;

    while ((status = scanner_next(scanner, error)) > 0) {
        if (covers(edit, scanner->kind, scanner->name, scanner->option)) {
            replace_value(rewrite, scanner, edit, value);
            return 1;
        }
        if (covers(edit, scanner->kind, scanner->name, edit->option)) {
            section_end = scanner->lines.bytes + scanner->lines.length;
            indent = scanner->indent;
        }
    }
    if (status != 0)
        return status;
    if (section_end == NULL) {
        add_section(rewrite, edit, value);
    } else {
        copy_up_to(rewrite, section_end);
        add_setting(rewrite, edit, value, indent);
    }
    return 1;
}

static int apply(struct rewrite *rewrite, struct scanner *scanner, const struct config_edit *edit,
                 struct error *error)
{
    if (edit->value == NULL)
        return comment_out(rewrite, scanner, edit, error);

    char *copy = strdup(edit->value);

    if (copy == NULL)
        return error_set(error, ENOMEM, "out of memory");

    const char *value = value_unquote(edit->option, copy);
    int status = value_check(edit->option, value, error);

    if (status == 0)
        status = set_value(rewrite, scanner, edit, value, error);
    free(copy);
    return status;
}

int config_file_edit(struct config_file *file, const char *name, const struct config_edit *edit,
                     struct error *error)
{
    struct span old = config_file_text(file);
    struct config_file edited = {.encoding = file->encoding, .has_mark = file->has_mark};
    struct rewrite rewrite = {open_memstream(&edited.text, &edited.length), old, old.bytes,
                              line_end_of(old)};
    struct scanner scanner;

    if (rewrite.out == NULL)
        return error_set(error, ENOMEM, "out of memory");

    int status = scanner_init(&scanner, old, error);

    if (status == 0)
        status = apply(&rewrite, &scanner, edit, error);
    if (status < 0)
        error_prefix(error, "%s:%u", name, scanner.line_number);
    scanner_destroy(&scanner);
    copy_up_to(&rewrite, old.bytes + old.length);

    bool has_failed = ferror(rewrite.out) != 0;

    if (fclose(rewrite.out) != 0 || has_failed)
        status = error_set(error, ENOMEM, "out of memory");
    config_file_free(status < 0 ? &edited : file);
    if (status >= 0)
        *file = edited;
    return status;
}
