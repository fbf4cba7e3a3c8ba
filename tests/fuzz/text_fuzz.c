#include "fuzz/protocol.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    fuzz_protocol(SPAN("version\r\n"), data, size);
    return 0;
}
