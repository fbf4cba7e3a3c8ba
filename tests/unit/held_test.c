/* The file of held keys. */
#include "channel/held.h"
#include "unit/unit.h"

#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

/* These all start their search at the table's last slot. */
#define COLLIDING(i) (((uint64_t)(i) + 1) * HELD_SLOTS - 1)

static char folder[32];
static struct error error;
static struct held *held;

static int set_up(void **state)
{
    (void)state;
    snprintf(folder, sizeof(folder), "/tmp/weir-held-XXXXXX");
    held = mkdtemp(folder) != NULL ? held_open(folder, 7, &error) : NULL;
    return held != NULL ? 0 : -1;
}

static int tear_down(void **state)
{
    char path[64];

    (void)state;
    held_close(held);
    snprintf(path, sizeof(path), "%s/" HELD_FILE_NAME, folder);
    return unlink(path) | rmdir(folder);
}

static bool is_of_owner(const void *context, uint64_t name, uint16_t owner)
{
    (void)name;
    return owner == *(const uint16_t *)context;
}

static atomic_bool is_done;

static void *churn(void *unused)
{
    for (int round = 0; round < 5; round++) {
        for (int i = 0; i < 10; i++)
            held_set(held, COLLIDING(i), 1, HELD_LOOSELY);
        held_retain(held, is_of_owner, &(uint16_t){2});
    }
    is_done = true;
    return unused;
}

TEST(a_key_stays_held_while_its_neighbours_come_and_go)
{
    pthread_t thread;

    for (int i = 0; i < 5; i++)
        assert_true(held_set(held, COLLIDING(i), 1, HELD_LOOSELY));
    assert_true(held_set(held, COLLIDING(3), 2, HELD_FIRMLY));
    assert_int_equal(held_find(held, COLLIDING(3), 1), HELD_LOOSELY);
    assert_int_equal(pthread_create(&thread, NULL, churn, NULL), 0);
    while (!is_done)
        assert_int_equal(held_find(held, COLLIDING(3), HELD_ANY_OWNER), HELD_FIRMLY);
    pthread_join(thread, NULL);
    assert_int_equal(held->count, 1);
    held_retain(held, is_of_owner, &(uint16_t){1});
    assert_true(held_is_empty(held) && held->slots[HELD_SLOTS - 1] == 0);
}

TEST(it_outlasts_a_restart_has_a_limit_and_refuses_an_unknown_version)
{
    assert_true(held_set(held, held_name(held, SPAN("key")), 1, HELD_FIRMLY));
    held_close(held);
    held = held_open(folder, 8, &error);
    require(held != NULL);
    assert_int_equal(held_find(held, held_name(held, SPAN("key")), 1), HELD_FIRMLY);
    held->count = HELD_KEYS_MAX;
    assert_false(held_set(held, 1, 1, HELD_FIRMLY));
    held->version = 2;
    assert_null(held_open(folder, 8, &error));
    assert_non_null(strstr(error.text, "unknown format"));
    assert_int_equal(held->version, 2);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test_setup_teardown(a_key_stays_held_while_its_neighbours_come_and_go, set_up,
                                        tear_down),
        cmocka_unit_test_setup_teardown(
            it_outlasts_a_restart_has_a_limit_and_refuses_an_unknown_version, set_up, tear_down),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
