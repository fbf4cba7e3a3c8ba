/* A configuration's file: its text whatever the encoding, and edits that keep the rest as it is. */
#pragma once

#include "base/error.h"

#define CONFIG_FILE_BYTES_MAX (16 * MIB)

struct config_file {
    char *text; /* UTF-8 or ASCII-like bytes, with no byte-order mark */
    size_t length;
    const char *encoding; /* that it was saved in, as iconv names it; NULL if it is as `text` */
    bool has_mark;
};

static inline struct span config_file_text(const struct config_file *file)
{
    return (struct span){file->text != NULL ? file->text : "", file->length};
}

/* `path` is "-" for standard input, and NULL for an empty text. Free the file even on failure. */
int config_file_read(struct config_file *file, const char *path, struct error *error);
int config_file_decode(struct config_file *file, struct span bytes, const char *name,
                       struct error *error);
void config_file_free(struct config_file *file);

/* What errors call the file at `path`. */
const char *config_file_name(const char *path);

/* Replaces the file that `path` leads to, durably and all at once. It keeps its owner and mode. */
int config_file_write(const struct config_file *file, const char *path, struct error *error);

/* "section.key=value", or else "section.key" or "section" for what is to be taken out. */
struct config_edit {
    const char *kind;
    const char *name; /* empty for a section without one */
    const char *key;  /* NULL for the whole section */
    char *value;      /* NULL unless it is set */
    const struct config_option *option;
    char parts[];
};

/* The caller frees the edit. No error repeats its value. */
struct config_edit *config_edit_parse(const char *text, bool sets, struct error *error);

/* How much of such a text comes before its value. */
size_t config_target_length(const char *setting);

/* Whether `later` leaves nothing of `earlier`. */
bool config_edit_overrides(const struct config_edit *later, const struct config_edit *earlier);

/*
 * A value is changed where it stands, or added to its section. What is taken out becomes a comment.
 * Returns how many headings and settings it changed, or a negative errno.
 */
int config_file_edit(struct config_file *file, const char *name, const struct config_edit *edit,
                     struct error *error);
