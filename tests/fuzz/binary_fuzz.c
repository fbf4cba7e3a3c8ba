#include "fuzz/protocol.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    fuzz_protocol(SPAN("\x80"), data, size);
    return 0;
}
