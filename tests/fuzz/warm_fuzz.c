/* The saved cache. A fuzzer cannot guess checksums, so the input is also read as a block. */
#include "warm/file.h"

#include <stdlib.h>
#include <string.h>

static void read_file(void *bytes, size_t size)
{
    struct warm_file file = {.stream = fmemopen(bytes, size, "r")};
    struct warm_header header;
    struct error error;

    ASSERT(file.stream != NULL);
    warm_read_header(&file, &header, &error);
    while (warm_read_block(&file) > 0)
        continue;
    warm_close(&file);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct span block = {(const char *)data, size};
    char *copy = malloc(size + 1);
    struct warm_item item;
    struct span key;
    struct span value;

    ASSERT(copy != NULL);
    while (warm_take_item(&block, &item, &key, &value))
        memcpy(mempcpy(copy, key.bytes, key.length), value.bytes, value.length);
    if (size > 0)
        read_file(memcpy(copy, data, size), size);
    free(copy);
    return 0;
}
