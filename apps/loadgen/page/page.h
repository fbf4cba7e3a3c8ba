/* What --report writes: an HTML page that needs no other file, no network and no script. */
#pragma once

#include "loadgen/run.h"

/* After run_gather(). The caller looks for errors on the stream. */
void page_write(const struct run *run, FILE *out);
