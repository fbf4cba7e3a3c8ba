/*
 * Any text is refused with a message, or else survives being written out and read again. What
 * follows a \x01 is an edit, which must mean in the text what it means as an override.
 */
#include "base/config_compare.h"
#include "base/config_file.h"

#include <stdlib.h>
#include <string.h>

static void forbid(void *context, const struct config_difference *difference)
{
    (void)context;
    ASSERT(difference == NULL);
}

static void check_rendering(const struct config *config)
{
    char *text = config_render(config);
    struct error error;
    struct config *again = config_parse((struct span){text, strlen(text)}, "rendered", &error);

    ASSERT(again != NULL && config_compare(config, again, forbid, NULL));

    char *text_again = config_render(again);

    ASSERT(strcmp(text, text_again) == 0);
    free(text);
    free(text_again);
    config_free(again);
}

static void check_edit(struct config_file *file, const char *text)
{
    struct error error;
    struct config_source source = {config_file_text(file), "fuzz", &text, 1, NULL, 0};
    struct config *meant = config_build(&source, &error);
    struct config_edit *edit = config_edit_parse(text, meant != NULL, &error);

    if (edit != NULL)
        ASSERT(config_file_edit(file, "fuzz", edit, &error) >= (meant != NULL));
    if (meant != NULL) {
        struct config *saved = config_parse(config_file_text(file), "edited", &error);

        ASSERT(saved != NULL && config_compare(meant, saved, forbid, NULL));
        check_rendering(meant);
        config_free(saved);
    }
    config_free(meant);
    free(edit);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    const char *bytes = (const char *)data;
    const char *mark = memchr(bytes, 1, size);
    size_t length = mark != NULL ? (size_t)(mark - bytes) : size;
    char *edit = mark != NULL ? strndup(mark + 1, size - length - 1) : NULL;
    struct error error = {{0}};
    struct config_file file;
    struct config *config = NULL;

    if (config_file_decode(&file, (struct span){bytes, length}, "fuzz", &error) == 0)
        config = config_parse(config_file_text(&file), "fuzz", &error);
    ASSERT(config != NULL || error.text[0] != '\0');
    if (config != NULL)
        check_rendering(config);
    if (config != NULL && edit != NULL)
        check_edit(&file, edit);
    config_free(config);
    config_file_free(&file);
    free(edit);
    return 0;
}
