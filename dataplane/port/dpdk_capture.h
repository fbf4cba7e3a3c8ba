/* Serves weirctl capture, on a thread that sleeps until it is asked. See admin/capture.h. */
#pragma once

#include "nic/nic.h"

struct capture;

struct capture *capture_open(struct nic *nic, const char *data_dir, struct error *error);

/* After every lane has been detached. It may be NULL. */
void capture_close(struct capture *capture);
