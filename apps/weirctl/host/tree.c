#include "tree.h"

#include <errno.h>
#include <fcntl.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

static const char *root = "";

static struct text format_after(const char *start, const char *format, va_list arguments)
    PRINTF_LIKE(2, 0);

static struct text format_after(const char *start, const char *format, va_list arguments)
{
    struct text result;
    size_t used = (size_t)snprintf(result.text, sizeof(result.text), "%s", start);

    if (used < sizeof(result.text))
        vsnprintf(result.text + used, sizeof(result.text) - used, format, arguments);
    return result;
}

/* In a function whose last named parameter is `format`. */
#define FORMATTED_AFTER(start)                                          \
    ({                                                                  \
        va_list arguments;                                              \
        va_start(arguments, format);                                    \
        struct text formatted = format_after(start, format, arguments); \
        va_end(arguments);                                              \
        formatted;                                                      \
    })

struct text text_of(const char *format, ...)
{
    return FORMATTED_AFTER("");
}

void tree_set_root(const char *new_root)
{
    root = new_root;
}

struct text tree_path(const char *format, ...)
{
    return FORMATTED_AFTER(root);
}

bool tree_has(const char *format, ...)
{
    return access(FORMATTED_AFTER(root).text, F_OK) == 0;
}

static struct text first_line(const char *path)
{
    struct text line = {""};
    FILE *file = fopen(path, "re");

    if (file == NULL)
        return line;
    if (fgets(line.text, sizeof(line.text), file) == NULL)
        line.text[0] = '\0';
    fclose(file);
    line.text[strcspn(line.text, "\n")] = '\0';
    return line;
}

struct text tree_read(const char *format, ...)
{
    return first_line(FORMATTED_AFTER(root).text);
}

long tree_number(const char *format, ...)
{
    struct text line = first_line(FORMATTED_AFTER(root).text);
    char *end = NULL;
    long number = strtol(line.text, &end, 0);

    return end != line.text ? number : -1;
}

static struct text resolve(const char *path)
{
    struct text target;

    if (realpath(path, target.text) == NULL || strncmp(target.text, root, strlen(root)) != 0)
        return (struct text){""};
    return text_of("%s", target.text + strlen(root));
}

struct text tree_resolve(const char *format, ...)
{
    return resolve(FORMATTED_AFTER(root).text);
}

struct text tree_link(const char *format, ...)
{
    struct text target = resolve(FORMATTED_AFTER(root).text);

    return text_of("%s", basename(target.text));
}

void tree_find(glob_t *found, const char *format, ...)
{
    glob(FORMATTED_AFTER(root).text, found->gl_pathc > 0 ? GLOB_APPEND : 0, NULL, found);
}

int tree_write(const char *path, const char *line, struct error *error)
{
    struct text whole = text_of("%s\n", line);
    size_t length = strlen(whole.text);
    int fd = open(tree_path("%s", path).text, O_WRONLY | O_TRUNC | O_CLOEXEC);
    int status = fd >= 0 && write(fd, whole.text, length) == (ssize_t)length
                     ? 0
                     : error_from_errno(error, "cannot write \"%s\" to %s", line, path);

    if (fd >= 0)
        close(fd);
    return status;
}
