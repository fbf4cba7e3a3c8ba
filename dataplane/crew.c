#include "crew.h"

#include "placement.h"

#include <errno.h>
#include <inttypes.h>

static struct worker *prepare_worker(struct crew *crew, unsigned index)
{
    char name[16];

    snprintf(name, sizeof(name), "weir-worker%u", index % WORKERS_MAX);
    pthread_setname_np(pthread_self(), name);
    if (crew->cores.count > 0 && placement_enter_core(crew->cores.cores[index], crew->error) != 0)
        return NULL;

    struct worker *worker =
        worker_create(crew->node, crew->has_keeper ? &crew->keeper : NULL, index, crew->error);

    for (unsigned i = 0; worker != NULL && i < crew->group_count; i++) {
        if (worker_open_port(worker, crew->groups[i], crew->error) != 0) {
            worker_destroy(worker);
            return NULL;
        }
    }
    return worker;
}

static void serve(struct crew_member *member)
{
    for (;;) {
        worker_run(member->worker, &member->is_called);
        if (atomic_load(&member->crew->is_stopping))
            break;
        sem_post(&member->halted);
        semaphore_await(&member->resumed);
    }
    worker_say_farewell(member->worker);
}

static void *work(void *argument)
{
    struct crew_member *member = argument;
    struct crew *crew = member->crew;

    member->worker = prepare_worker(crew, member->index);
    crew->has_failed = member->worker == NULL;
    sem_post(&crew->started);
    if (member->worker != NULL)
        serve(member);
    worker_destroy(member->worker);
    return NULL;
}

static void call_away(struct crew *crew, unsigned index)
{
    atomic_store(&crew->members[index].is_called, true);
    channel_signal(crew->node->channel.worker_fds[index]);
}

struct worker *crew_halt(struct crew *crew, unsigned index)
{
    call_away(crew, index);
    semaphore_await(&crew->members[index].halted);
    return crew->members[index].worker;
}

void crew_halt_all(struct crew *crew, struct worker **workers)
{
    for (unsigned i = 0; i < crew->member_count; i++)
        call_away(crew, i);
    for (unsigned i = 0; i < crew->member_count; i++) {
        semaphore_await(&crew->members[i].halted);
        workers[i] = crew->members[i].worker;
    }
}

void crew_resume(struct crew *crew, unsigned index)
{
    atomic_store(&crew->members[index].is_called, false);
    sem_post(&crew->members[index].resumed);
}

static int start_worker(struct crew *crew)
{
    struct crew_member *member = &crew->members[crew->member_count];

    *member = (struct crew_member){.crew = crew, .index = crew->member_count};
    sem_init(&member->halted, 0, 0);
    sem_init(&member->resumed, 0, 0);
    errno = pthread_create(&member->thread, NULL, work, member);
    if (errno != 0)
        return error_from_errno(crew->error, "cannot start a worker");
    crew->member_count++;
    semaphore_await(&crew->started);
    return crew->has_failed ? -EINVAL : 0;
}

static bool add_group(struct crew *crew, struct port_group *group)
{
    if (group != NULL)
        crew->groups[crew->group_count++] = group;
    return group != NULL;
}

static int open_ports(struct crew *crew)
{
    const struct config *config = crew->node->config;
    const struct journal *journal = crew->node->journal;

    if (config->socket_enabled && !add_group(crew, socket_group_open(config, crew->error)))
        return -EINVAL;
    if (config->dpdk_enabled &&
        !add_group(crew, dpdk_group_open(config, &crew->cores, crew->error)))
        return -EINVAL;
    placement_check_nodes(
        &crew->cores, config->dpdk_enabled ? crew->groups[crew->group_count - 1]->numa_node : -1,
        journal != NULL && journal->medium->is_direct ? placement_node_of_path(config->journal_path)
                                                      : -1);
    return 0;
}

static void report_medium(struct node *node)
{
    const struct config *config = node->config;
    const struct journal *journal = node->journal;
    const struct medium *medium = journal->medium;
    struct journal_status *status = &node->channel.memory->journal;

    snprintf(status->medium, sizeof(status->medium), "%s%s",
             medium->is_direct ? "persistent memory, flushed by cache line"
                               : "a file, synced in groups",
             medium->volatile_because != NULL ? " (VOLATILE)" : "");
    log_info("journal %s: %s; %" PRIu64 " pinned items recovered", config->journal_path,
             status->medium, counter_read(&status->pinned_items));
    if (medium->volatile_because != NULL)
        log_warning("journal %s is volatile, since %s: writes survive a crash of Weir, but not a "
                    "power cut or a reboot",
                    config->journal_path, medium->volatile_because);
    if (journal->torn_records > 0)
        log_info("journal %s: cut off a torn tail, which had not been acknowledged",
                 config->journal_path);
    if (!medium_is_dax_path(config->journal_path) &&
        medium->size_bytes != round_up(config->journal_size, JOURNAL_SEGMENT_BYTES))
        log_warning("journal %s keeps its size of %" PRIu64 " MiB; journal.size is for a new "
                    "one, and weirctl journal resize changes this one",
                    config->journal_path, medium->size_bytes / MIB);
}

int crew_start_keeper(struct crew *crew, struct error *error)
{
    int status = keeper_start(&crew->keeper, crew->node, error);

    crew->has_keeper = status == 0;
    if (status != 0)
        return status;
    report_medium(crew->node);
    for (unsigned i = 0; i < crew->member_count; i++)
        crew->members[i].worker->keeper = &crew->keeper;
    return 0;
}

int crew_start(struct crew *crew, struct node *node, struct error *error)
{
    *crew = (struct crew){.node = node, .error = error};
    crew->changes.dpdk_connections_max = node->config->node_connections_max;
    sem_init(&crew->started, 0, 0);

    int status = placement_choose_cores(node->config, &crew->cores, error);

    if (status == 0)
        status = open_ports(crew);
    if (status != 0)
        return status;
    placement_avoid_cores(&crew->cores);
    if (node->journal != NULL)
        status = crew_start_keeper(crew, error);
    while (status == 0 && crew->member_count < node->config->node_workers)
        status = start_worker(crew);
    return status;
}

void crew_stop(struct crew *crew)
{
    atomic_store(&crew->is_stopping, true);
    for (unsigned i = 0; i < crew->member_count; i++)
        call_away(crew, i);
    for (unsigned i = 0; i < crew->member_count; i++)
        pthread_join(crew->members[i].thread, NULL);
    if (crew->has_keeper)
        keeper_stop(&crew->keeper);
    for (unsigned i = 0; i < crew->group_count; i++)
        crew->groups[i]->destroy(crew->groups[i]);
    sem_destroy(&crew->started);
}
