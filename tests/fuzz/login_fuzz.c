/* The input as a password file, and as what a client sends before it has authenticated. */
#include "credentials/users.h"
#include "proto/login.h"

#include <stdlib.h>

static bool lies_within(struct span part, struct span whole)
{
    return part.length == 0 ||
           (part.bytes >= whole.bytes && part.bytes + part.length <= whole.bytes + whole.length);
}

static void parse_as_requests(struct span input)
{
    struct parser parser = {0};

    for (;;) {
        struct request request;
        struct login login;
        struct parsed parsed = login_parse(&parser, input, &request, &login);

        if (!parsed.has_request) {
            ASSERT(parsed.wanted_bytes > input.length && !login.is_offered);
            return;
        }
        ASSERT(request.command == COMMAND_REPLY);
        ASSERT(parsed.used_bytes > 0 && parsed.used_bytes <= input.length);

        struct span used = {input.bytes, parsed.used_bytes};

        ASSERT(lies_within(login.user, used) && lies_within(login.password, used));
        if (request.options & REQUEST_CLOSE)
            return;
        input = (struct span){input.bytes + used.length, input.length - used.length};
    }
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct span input = {(const char *)data, size};
    struct error error = {{0}};
    struct users *users = users_parse(input, &error);

    ASSERT(users != NULL ? users->count >= 1 && users->count <= USERS_MAX : error.text[0] != '\0');
    free(users);
    parse_as_requests(input);
    return 0;
}
