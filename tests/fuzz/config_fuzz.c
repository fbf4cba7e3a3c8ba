/* Any text is refused with a message, or else survives being written out and read again. */
#include "base/config.h"

#include <stdlib.h>
#include <string.h>

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct error error = {{0}};
    struct config *config = config_parse((struct span){(const char *)data, size}, "fuzz", &error);

    if (config == NULL) {
        ASSERT(error.text[0] != '\0');
        return 0;
    }

    char *text = config_render(config);
    struct config *again = config_parse((struct span){text, strlen(text)}, "rendered", &error);

    ASSERT(again != NULL);

    char *text_again = config_render(again);

    ASSERT(strcmp(text, text_again) == 0);
    free(text);
    free(text_again);
    config_free(config);
    config_free(again);
    return 0;
}
