#include "roster.h"
#include "unit/unit.h"

#include <stdatomic.h>
#include <stdlib.h>

#define LASTING_COUNT 300
#define PASSING_COUNT 1000

/* The roster never looks inside. */
struct connection {
    uint32_t seat;
    bool is_lasting;
};

struct owner {
    struct roster roster;
    atomic_bool is_done;
};

static struct connection *join(struct roster *roster, bool is_lasting)
{
    struct connection *connection = malloc(sizeof(*connection));

    require(connection != NULL);
    connection->is_lasting = is_lasting;
    require(roster_add(roster, connection, &connection->seat));
    return connection;
}

static void leave(struct roster *roster, struct connection *connection)
{
    roster_remove(roster, connection->seat);
    free(connection);
}

static void *come_and_go(void *argument)
{
    struct owner *owner = argument;
    struct connection *passing[PASSING_COUNT];

    for (unsigned round = 0; round < 50; round++) {
        for (unsigned i = 0; i < PASSING_COUNT; i++)
            passing[i] = join(&owner->roster, false);
        for (unsigned i = 0; i < PASSING_COUNT; i++)
            leave(&owner->roster, passing[i * 7 % PASSING_COUNT]);
    }
    atomic_store(&owner->is_done, true);
    return NULL;
}

static void count_lasting(void *context, uint32_t number, const struct connection *connection)
{
    assert_int_equal(number, connection->seat);
    assert_in_range(number, 0, LASTING_COUNT + PASSING_COUNT - 1);
    *(unsigned *)context += connection->is_lasting;
}

TEST(a_scan_meets_each_lasting_connection_once_while_others_come_and_go)
{
    struct owner owner = {0};
    struct connection *lasting[LASTING_COUNT];
    pthread_t thread;

    roster_init(&owner.roster);
    for (unsigned i = 0; i < LASTING_COUNT; i++)
        lasting[i] = join(&owner.roster, true);
    assert_int_equal(pthread_create(&thread, NULL, come_and_go, &owner), 0);
    do {
        unsigned count = 0;

        for (uint32_t next = 0; (next = roster_scan(&owner.roster, next, count_lasting, &count));)
            continue;
        assert_int_equal(count, LASTING_COUNT);
    } while (!atomic_load(&owner.is_done));

    pthread_join(thread, NULL);
    for (unsigned i = 0; i < LASTING_COUNT; i++)
        leave(&owner.roster, lasting[i]);
    roster_destroy(&owner.roster);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_scan_meets_each_lasting_connection_once_while_others_come_and_go),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
