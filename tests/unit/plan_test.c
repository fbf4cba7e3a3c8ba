#include "base/random.h"
#include "drain/plan.h"
#include "unit/unit.h"

#include <string.h>

#define ROWS 6
#define VALUE_BYTES 4096

struct row {
    bool exists;
    uint32_t flags;
    size_t length;
    char value[VALUE_BYTES];
};

static const struct keyspace_config keyspaces[2];

static void surround(struct row *row, struct span front, struct span back, uint32_t flags)
{
    memmove(row->value + front.length, row->value, row->length);
    memcpy(row->value, front.bytes, front.length);
    memcpy(row->value + front.length + row->length, back.bytes, back.length);
    row->length += front.length + back.length;
    row->exists = true;
    row->flags = flags;
}

static void apply_change(struct row *row, const struct change *change)
{
    if (change->kind == CHANGE_PUT || change->kind == CHANGE_DELETE)
        *row = (struct row){0};
    if (change->kind == CHANGE_PREPEND)
        surround(row, change->value, SPAN(""), change->flags);
    else if (change->kind != CHANGE_DELETE)
        surround(row, SPAN(""), change->value, change->flags);
}

static void apply_write(struct row *row, const struct db_write *write)
{
    size_t front = write->kind == DB_EXTEND ? write->front_bytes : 0;

    if (write->kind != DB_EXTEND)
        *row = (struct row){0};
    if (write->kind != DB_DELETE)
        surround(row, (struct span){write->value.bytes, front},
                 (struct span){write->value.bytes + front, write->value.length - front},
                 write->flags);
}

/* Row i is key i / 2 of keyspace i % 2, so that equal keys of two tables meet. */
static void run_batch(struct plan *plan, struct random *random, struct row *direct,
                      struct row *merged)
{
    uint64_t change_count = 1 + random_below(random, 30);
    uint64_t last_change[ROWS] = {0};
    uint64_t previous = 0;

    for (uint64_t i = 1; i <= change_count; i++) {
        uint64_t index = random_below(random, ROWS);
        struct change change = {
            .kind = CHANGE_PUT + random_below(random, 4),
            .flags = (uint32_t)random_next(random),
            .key = {&"abc"[index / 2], 1},
            .value = {&"0123456789\0abcdefghijklmnopqrstuvwxyz"[random_below(random, 20)],
                      random_below(random, 12)},
        };

        apply_change(&direct[index], &change);
        assert_int_equal(plan_add(plan, &keyspaces[index % 2], &change), 0);
        last_change[index] = i;
    }
    assert_int_equal(plan->change_count, change_count);
    LIST_EACH (link, &plan->writes) {
        const struct db_write *write = CONTAINER_OF(link, struct db_write, link);
        size_t index = 2 * (size_t)(write->key.bytes[0] - 'a') + (write->keyspace - keyspaces);

        /* Rising, so each row comes once, in the order of its last change. */
        assert_true(last_change[index] > previous);
        previous = last_change[index];
        apply_write(&merged[index], write);
    }
    plan_clear(plan);
}

TEST(a_merged_batch_leaves_what_its_changes_would)
{
    static struct row direct[ROWS];
    static struct row merged[ROWS];
    struct random random = {7};
    struct plan plan;

    require(plan_init(&plan, 1) == 0);
    for (int batch = 0; batch < 5000; batch++) {
        run_batch(&plan, &random, direct, merged);
        for (size_t i = 0; i < ROWS; i++) {
            assert_int_equal(merged[i].exists, direct[i].exists);
            assert_int_equal(merged[i].flags, direct[i].flags);
            assert_int_equal(merged[i].length, direct[i].length);
            assert_memory_equal(merged[i].value, direct[i].value, direct[i].length + 1);
        }
    }
    plan_destroy(&plan);
}

TEST(many_small_extensions_become_one_write)
{
    struct plan plan;

    require(plan_init(&plan, 1) == 0);
    for (int i = 0; i < 200000; i++) {
        struct change change = {.kind = i % 4 == 0 ? CHANGE_PREPEND : CHANGE_APPEND,
                                .key = SPAN("k"),
                                .value = i % 4 == 0 ? SPAN("<") : SPAN(">")};

        assert_int_equal(plan_add(&plan, keyspaces, &change), 0);
    }

    const struct db_write *write = CONTAINER_OF(plan.writes.next, struct db_write, link);

    assert_int_equal(plan.row_count, 1);
    assert_int_equal(write->kind, DB_EXTEND);
    assert_int_equal(write->value.length, 200000);
    assert_int_equal(write->front_bytes, 50000);
    assert_memory_equal(write->value.bytes + 49998, "<<>>", 4);
    plan_destroy(&plan);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_merged_batch_leaves_what_its_changes_would),
        cmocka_unit_test(many_small_extensions_become_one_write),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
