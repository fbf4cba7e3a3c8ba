/* What the groups of `stats` share. */
#pragma once

#include "command/command.h"

struct report {
    struct executor *executor;
    struct call *call;
    const char *prefix; /* of every name */
};

void report_text(const struct report *report, const char *name, const char *text);
void report_number(const struct report *report, const char *name, uint64_t number);

void stats_settings(const struct report *report);
enum step stats_conns(const struct report *report);
