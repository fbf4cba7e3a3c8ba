#include "fuzz/protocol.h"

/* The input goes on from the first letter of a meta command. */
int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    fuzz_protocol(SPAN("mn\r\nm"), data, size);
    return 0;
}
