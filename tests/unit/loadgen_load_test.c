/* What shapes the load generator's load: schedules, sizes, rates and traces. */
#include "base/clock.h"
#include "loadgen/lists.h"
#include "loadgen/pace.h"
#include "loadgen/timeline.h"
#include "loadgen/trace.h"
#include "unit/unit.h"

#include <lzma.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

#define START_NS (1000 * NS_PER_S)
#define DRAWS 100000

static struct error error;

static struct span span_of(const char *text)
{
    return (struct span){text, strlen(text)};
}

TEST(an_even_schedule_does_not_drift)
{
    struct schedule schedule;

    schedule_init(&schedule, START_NS, 3000000, true, 1);
    for (unsigned i = 0; i < 3000000; i++)
        schedule_take(&schedule);
    assert_in_range(schedule.due_ns, START_NS + NS_PER_S - 1, START_NS + NS_PER_S + 334);
}

TEST(poisson_gaps_are_exponential)
{
    struct schedule schedule;
    unsigned above_mean = 0;

    schedule_init(&schedule, START_NS, 1000, false, 1);
    for (unsigned i = 0; i < DRAWS; i++) {
        uint64_t due_ns = schedule_take(&schedule);

        above_mean += schedule.due_ns - due_ns > NS_PER_MS;
    }
    assert_in_range(schedule.due_ns - START_NS, 99 * NS_PER_S, 101 * NS_PER_S);
    assert_true(fabs((double)above_mean / DRAWS - exp(-1)) < 0.01);
}

/* One connection, to a server that takes 100 us but answers nothing from `from_s` to `until_s`. */
static uint64_t simulate(struct lap *lap, unsigned from_s, unsigned until_s)
{
    const uint64_t end_ns = START_NS + 12 * NS_PER_S;
    struct pace pace = {.lap = lap};
    struct arrival arrival;

    *lap = (struct lap){.measured_from_ns = START_NS + 2 * NS_PER_S};
    schedule_init(&lap->schedule, START_NS, 1000, true, 1);
    for (uint64_t now_ns = START_NS; now_ns < end_ns;) {
        if (!pace_admit(&pace, now_ns, &arrival)) {
            now_ns = lap->schedule.due_ns;
            continue;
        }
        now_ns += 100 * NS_PER_US;
        if (now_ns >= START_NS + from_s * NS_PER_S)
            now_ns = max_u64(now_ns, START_NS + until_s * NS_PER_S);
        require(arrival.lap == lap);
        lap_record(arrival, true, now_ns);
    }
    return schedule_record_overdue(&lap->schedule, end_ns, &lap->latencies_ns);
}

static void assert_quantile_ms(const struct lap *lap, double fraction, uint64_t expected_ms)
{
    assert_in_range(histogram_quantile(&lap->latencies_ns, fraction),
                    expected_ms * NS_PER_MS * 99 / 100, expected_ms * NS_PER_MS * 102 / 100);
}

TEST(a_stall_weighs_on_every_request_that_it_delays)
{
    static struct lap lap;

    assert_int_equal(simulate(&lap, 5, 6), 0);
    assert_int_equal(lap.served_count, 10000);
    /* The backlog shrinks by 0.9 ms with each request. */
    assert_quantile_ms(&lap, 0.99, 1000 - 90);
    assert_quantile_ms(&lap, 0.95, 1000 - 450);
    assert_in_range(histogram_quantile(&lap.latencies_ns, 0.85), 100 * NS_PER_US, 101 * NS_PER_US);
}

TEST(requests_that_are_never_sent_count_until_the_end)
{
    static struct lap lap;

    assert_in_range(simulate(&lap, 4, 12), 7999, 8000);
    assert_int_equal(lap.latencies_ns.count, 10000);
    assert_quantile_ms(&lap, 0.5, 3000);
    assert_quantile_ms(&lap, 0.9, 7000);
}

TEST(the_backlog_of_a_warm_up_is_dropped)
{
    static struct lap lap;

    simulate(&lap, 0, 2);
    assert_int_equal(lap.served_count, 10000);
    assert_in_range(lap.latencies_ns.greatest, 100 * NS_PER_US, 200 * NS_PER_US);
}

TEST(sizes_follow_their_weights)
{
    struct sizes sizes;
    unsigned counts[104] = {0};

    assert_int_equal(sizes_parse(&sizes, SPAN("100-103:4,32:5,16"), &error), 0);
    assert_int_equal(sizes.least, 16);
    assert_int_equal(sizes.greatest, 103);
    for (uint32_t key = 0; key < DRAWS; key++)
        counts[sizes_of_key(&sizes, key)]++;
    for (unsigned size = 0; size < ARRAY_LENGTH(counts); size++) {
        unsigned tenths = size == 32 ? 5 : size == 16 || size >= 100;

        assert_in_range(counts[size], tenths * DRAWS / 10 * 96 / 100,
                        tenths * DRAWS / 10 * 104 / 100);
    }
}

TEST(malformed_lists_are_refused)
{
    static const char *const bad_sizes[] = {"",      "15",  "134217729", "32,",        "32-",
                                            "40-32", "32:", "32:0",      "4294967328", "32 "};
    static const char *const bad_rates[] = {"0", "1,", ",1", "1.5k", "1kM", "1001M", "4295M", "-1"};
    char many[4 * (RATES_MAX + SIZE_RANGES_MAX)] = "32";
    struct sizes sizes;
    struct rates rates;

    for (size_t i = 0; i < ARRAY_LENGTH(bad_sizes); i++)
        assert_int_not_equal(sizes_parse(&sizes, span_of(bad_sizes[i]), &error), 0);
    for (size_t i = 0; i < ARRAY_LENGTH(bad_rates); i++)
        assert_int_not_equal(rates_parse(&rates, span_of(bad_rates[i]), &error), 0);
    for (size_t count = 1; count <= max_u64(RATES_MAX, SIZE_RANGES_MAX) + 1; count++) {
        assert_int_equal(sizes_parse(&sizes, span_of(many), &error) == 0, count <= SIZE_RANGES_MAX);
        assert_int_equal(rates_parse(&rates, span_of(many), &error) == 0, count <= RATES_MAX);
        memcpy(many + strlen(many), ",32", sizeof(",32"));
    }
    assert_int_equal(rates_parse(&rates, SPAN("5,20k,1000M"), &error), 0);
    assert_memory_equal(rates.per_second, ((uint32_t[]){5, 20000, RATE_MAX}), 3 * sizeof(uint32_t));
}

static int read_trace(struct trace *trace, void *bytes, size_t length, size_t requests_max)
{
    FILE *file = fmemopen(bytes, length, "r");

    require(file != NULL);

    int result = trace_read(trace, file, requests_max, &error);

    fclose(file);
    return result;
}

static void assert_replays(void *bytes, size_t length)
{
    struct trace trace;

    require(read_trace(&trace, bytes, length, DRAWS) == 0);
    assert_int_equal(trace.request_count, DRAWS);
    assert_int_equal(trace.key_count, DRAWS / 3);
    for (uint32_t i = 0; i < DRAWS; i++)
        assert_int_equal(trace.keys[i], i % (DRAWS / 3));
    trace_destroy(&trace);
}

static void assert_refused(void *bytes, size_t length, size_t requests_max, const char *words)
{
    struct trace trace;

    assert_int_not_equal(read_trace(&trace, bytes, length, requests_max), 0);
    assert_non_null(strstr(error.text, words));
    trace_destroy(&trace);
}

TEST(traces_are_renumbered_and_damage_is_named)
{
    static uint32_t plain[DRAWS];
    static uint8_t packed[sizeof(plain)];
    size_t length = 0;

    for (uint32_t i = 0; i < DRAWS; i++)
        plain[i] = i % (DRAWS / 3) * 2654435761U;
    assert_int_equal(lzma_easy_buffer_encode(3, LZMA_CHECK_CRC32, NULL, (uint8_t *)plain,
                                             sizeof(plain), packed, &length, sizeof(packed)),
                     LZMA_OK);
    assert_replays(plain, sizeof(plain));
    assert_replays(packed, length);
    assert_refused(plain, sizeof(plain) - 1, DRAWS, "not a series of 32-bit keys");
    assert_refused(plain, sizeof(plain), DRAWS - 1, "more than 99999 requests");
    assert_refused(packed, length, DRAWS - 1, "more than 99999 requests");
    assert_refused(packed, length - 1, DRAWS, "cut short");
    packed[length / 2] ^= 1;
    assert_refused(packed, length, (size_t)2 * DRAWS, "damaged");
}

TEST(a_long_timeline_keeps_its_whole_span_in_even_samples)
{
    static struct timeline timeline;

    for (uint64_t tick = 1; tick <= 360000; tick++)
        timeline_add(&timeline, (struct sample){tick * 10 * NS_PER_MS, tick, 0});
    assert_in_range(timeline.count, TIMELINE_SAMPLES_MAX / 2, TIMELINE_SAMPLES_MAX);
    for (size_t i = 0; i < timeline.count; i++)
        assert_int_equal(timeline.samples[i].answered, (i + 1) * timeline.samples[0].answered);
    assert_true((timeline.count + 1) * timeline.samples[0].answered > 360000);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(an_even_schedule_does_not_drift),
        cmocka_unit_test(poisson_gaps_are_exponential),
        cmocka_unit_test(a_stall_weighs_on_every_request_that_it_delays),
        cmocka_unit_test(requests_that_are_never_sent_count_until_the_end),
        cmocka_unit_test(the_backlog_of_a_warm_up_is_dropped),
        cmocka_unit_test(sizes_follow_their_weights),
        cmocka_unit_test(malformed_lists_are_refused),
        cmocka_unit_test(traces_are_renumbered_and_damage_is_named),
        cmocka_unit_test(a_long_timeline_keeps_its_whole_span_in_even_samples),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
