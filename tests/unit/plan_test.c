#include "base/random.h"
#include "drain/plan.h"
#include "unit/unit.h"

#include <string.h>

#define ROWS 6
#define STEPS 60
#define VALUE_BYTES 4096

struct row {
    bool exists;
    uint32_t flags;
    unsigned other_column; /* which only a delete resets */
    size_t length;
    char value[VALUE_BYTES];
};

static const struct keyspace_config keyspaces[] = {{.prefix = "0"}, {.prefix = "1"}};
static const struct statement_config look;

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
    if (change->kind == CHANGE_DELETE)
        *row = (struct row){0};
    if (change->kind == CHANGE_PUT)
        row->length = 0;
    if (change->kind == CHANGE_PREPEND)
        surround(row, change->value, SPAN(""), change->flags);
    else if (change->kind != CHANGE_DELETE)
        surround(row, SPAN(""), change->value, change->flags);
}

static void assert_same(const struct row *a, const struct row *b)
{
    assert_int_equal(a->exists, b->exists);
    assert_int_equal(a->flags, b->flags);
    assert_int_equal(a->other_column, b->other_column);
    assert_int_equal(a->length, b->length);
    assert_memory_equal(a->value, b->value, a->length);
}

/* Row i is key i / 2 of keyspace i % 2, so that equal keys of two tables meet. */
static const char names[ROWS][3] = {"0a", "1a", "0b", "1b", "0c", "1c"};

struct world {
    struct row direct[ROWS];
    struct row merged[ROWS];
    /* What each statement should see, and of which row. Its arguments point to that. */
    struct sight {
        size_t index;
        struct row row;
    } sights[STEPS];
    size_t write_count;
};

static void apply_taken(struct world *world, struct plan *plan, bool is_end)
{
    require(plan_take(plan, is_end));
    world->write_count += plan->write_count;
    for (size_t i = 0; i < plan->write_count; i++) {
        const struct db_write *write = &plan->writes[i];
        const struct sight *sight = (const void *)write->value.bytes;
        size_t front = plan->fronts[i] == PLAN_WHOLE ? 0 : plan->fronts[i];

        if (write->kind == DB_RUN) {
            assert_same(&world->merged[sight->index], &sight->row);
            continue;
        }

        struct row *row =
            &world->merged[2 * (size_t)(write->key.bytes[0] - 'a') + (write->keyspace - keyspaces)];

        if (plan->fronts[i] == PLAN_WHOLE)
            apply_change(
                row, &(struct change){.kind = write->kind == DB_PUT ? CHANGE_PUT : CHANGE_DELETE,
                                      .value = SPAN("")});
        if (write->kind == DB_PUT)
            surround(row, (struct span){write->value.bytes, front},
                     (struct span){write->value.bytes + front, write->value.length - front},
                     write->flags);
    }
}

/* Keyspace 1 is ordered, so a statement sees its rows without naming them. */
static void add_at_random(struct world *world, struct plan *plan, struct random *random,
                          size_t step)
{
    static const char letters[] = "abcdefghijklmnopqrstuvwxyz";
    size_t index = random_below(random, ROWS);
    struct change change = {
        .kind = CHANGE_PUT + random_below(random, 4), .key = {names[index], 2}, .value = SPAN("")};

    if (random_below(random, 12) == 0) {
        world->sights[step] = (struct sight){index, world->direct[index]};
        require(index % 2 == 1 || plan_add_guard(plan, change.key));
        require(plan_add_statement(plan, &look, (struct span){(char *)&world->sights[step], 1}));
        if (random_below(random, 2) == 0)
            apply_taken(world, plan, false);
        return;
    }
    if (change.kind != CHANGE_DELETE) {
        change.flags = random_below(random, 3);
        change.value = (struct span){letters + random_below(random, 20), random_below(random, 5)};
    }
    apply_change(&world->direct[index], &change);
    require(plan_add_row(plan, &keyspaces[index % 2], &change, index % 2 == 1));
}

TEST(a_merged_batch_leaves_and_shows_what_its_changes_would)
{
    static struct world world;
    struct random random = {7};
    struct plan plan = {0};
    size_t step_count = 0;

    for (int batch = 0; batch < 3000; batch++) {
        plan.is_exact = batch % 10 == 0;
        for (size_t step = random_below(&random, STEPS); step > 0; step--, step_count++)
            add_at_random(&world, &plan, &random, step);
        apply_taken(&world, &plan, true);
        assert_false(plan.is_exact && plan.has_reordered);
        plan_clear(&plan);
        for (size_t i = 0; i < ROWS; i++) {
            assert_same(&world.merged[i], &world.direct[i]);
            world.merged[i].other_column = world.direct[i].other_column = world.direct[i].exists;
        }
    }
    assert_true(world.write_count < step_count * 3 / 4);
    plan_destroy(&plan);
}

TEST(many_small_extensions_become_one_write)
{
    struct plan plan = {0};

    for (int i = 0; i < 200000; i++) {
        struct change change = {.kind = i % 4 == 0 ? CHANGE_PREPEND : CHANGE_APPEND,
                                .key = SPAN("0k"),
                                .value = i % 4 == 0 ? SPAN("<") : SPAN(">")};

        require(plan_add_row(&plan, keyspaces, &change, false));
    }
    require(plan_take(&plan, true) && plan.write_count == 1);
    assert_int_equal(plan.writes->value.length, 200000);
    assert_int_equal(plan.fronts[0], 50000);
    assert_memory_equal(plan.writes->value.bytes + 49998, "<<>>", 4);
    plan_destroy(&plan);
}

TEST(loose_rows_come_in_the_order_of_their_index)
{
    static const struct keyspace_config numbers = {.prefix = "n", .key_type = KEY_TYPE_INTEGER};
    static const char *const keys[] = {"n10", "n9", "n100", "n2"};
    struct plan plan = {0};

    for (size_t i = 0; i < ARRAY_LENGTH(keys); i++) {
        struct change change = {.kind = CHANGE_PUT, .key = {keys[i], strlen(keys[i])}};

        require(plan_add_row(&plan, &numbers, &change, false));
    }
    require(plan_take(&plan, true) && plan.write_count == 4);
    assert_string_equal(plan.writes[0].key.bytes, "2");
    assert_string_equal(plan.writes[1].key.bytes, "9");
    assert_string_equal(plan.writes[2].key.bytes, "10");
    plan_destroy(&plan);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_merged_batch_leaves_and_shows_what_its_changes_would),
        cmocka_unit_test(many_small_extensions_become_one_write),
        cmocka_unit_test(loose_rows_come_in_the_order_of_their_index),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
