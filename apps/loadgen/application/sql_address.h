/* Where an application's database is. */
#pragma once

#include "base/error.h"

struct sql_address {
    char host[256];
    char user[128];
    char password[256];
    char database[128];
    uint16_t port;
};

/* Reads a mysql:// URL. No error repeats any of it. */
int sql_address_parse(const char *text, struct sql_address *address, struct error *error);
