/* weirctl capture: the dataplane copies and filters the frames, and the file is written here. */
#include "admin/capture.h"
#include "admin/json.h"
#include "base/clock.h"
#include "base/local.h"
#include "node.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <poll.h>
#include <signal.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <unistd.h>

#define FRAMES_DEFAULT 100000
#define SECONDS_DEFAULT 60
#define FRAME_BYTES_MIN 14
#define LOOK_INTERVAL_MS 100
/* For the dataplane's first answer, and for its last after the capture has been ended. */
#define PATIENCE_S 30

struct recording {
    double frames_max;
    double seconds;
    struct capture_request request;
    pcap_t *format;
    pcap_dumper_t *file;
    int fd;
    uint64_t frame_count;
    uint64_t lost_count;
    const char *ended_by; /* NULL until something has */
    size_t held_bytes;
    u_char held[256 * KIB];
};

static volatile sig_atomic_t is_interrupted;

static void on_signal(int number)
{
    (void)number;
    is_interrupted = true;
}

static enum exit_code compile_filter(struct recording *recording, const char *text,
                                     struct error *error)
{
    struct capture_request *request = &recording->request;
    struct bpf_program program;

    if (pcap_compile(recording->format, &program, text, true, PCAP_NETMASK_UNKNOWN) != 0)
        return fail_with(EXIT_USAGE, error, "--filter: %s; see man pcap-filter",
                         pcap_geterr(recording->format));
    request->filter_length = program.bf_len;
    memcpy(request->filter, program.bf_insns,
           min_u64(program.bf_len, CAPTURE_FILTER_MAX) * sizeof(struct bpf_insn));
    pcap_freecode(&program);
    if (request->filter_length > CAPTURE_FILTER_MAX)
        return fail_with(EXIT_USAGE, error, "--filter needs more than %d instructions",
                         CAPTURE_FILTER_MAX);
    return EXIT_OK;
}

static enum exit_code read_limits(const struct invocation *invocation, struct recording *recording,
                                  struct error *error)
{
    const char *filter = invocation_flag(invocation, "filter");
    double frame_bytes = CAPTURE_FRAME_BYTES_MAX;

    recording->frames_max = FRAMES_DEFAULT;
    recording->seconds = SECONDS_DEFAULT;
    if (!invocation_count(invocation, "count", 1, 1e12, &recording->frames_max, error) ||
        !invocation_number(invocation, "seconds", 0.01, 1e6, &recording->seconds, error) ||
        !invocation_count(invocation, "length", FRAME_BYTES_MIN, CAPTURE_FRAME_BYTES_MAX,
                          &frame_bytes, error))
        return EXIT_USAGE;
    recording->request.version = CAPTURE_VERSION;
    recording->request.frame_bytes = (uint32_t)frame_bytes;
    recording->format = pcap_open_dead_with_tstamp_precision(DLT_EN10MB, (int)frame_bytes,
                                                             PCAP_TSTAMP_PRECISION_NANO);
    if (recording->format == NULL)
        return fail_with(EXIT_FAILED, error, "out of memory");
    return compile_filter(recording, filter != NULL ? filter : "", error);
}

static enum exit_code explain_absence(const struct invocation *invocation, struct error *error)
{
    json_t *result = NULL;
    enum exit_code code = node_ask(invocation, "ping", NULL, &result, error);

    json_decref(result);
    if (code != EXIT_OK)
        return code;
    return fail_with(EXIT_FAILED, error, "the node has no DPDK port; tcpdump sees its socket port");
}

static enum exit_code begin(const struct invocation *invocation, struct recording *recording,
                            struct error *error)
{
    struct timespec patience = clock_timespec(
        (uint64_t)((invocation->timeout_s > 0 ? invocation->timeout_s : PATIENCE_S) * NS_PER_S));
    struct capture_record verdict;
    struct place place;

    if (node_find(invocation, &place, error) != EXIT_OK)
        return EXIT_FAILED;
    recording->fd = local_connect(place.data_dir, CAPTURE_SOCKET_NAME, error);
    if (recording->fd == -ENOENT || recording->fd == -ECONNREFUSED)
        return explain_absence(invocation, error);
    if (recording->fd < 0)
        return EXIT_FAILED;

    /* If this fails, the dataplane may still have said why. */
    send(recording->fd, &recording->request, sizeof(recording->request), MSG_NOSIGNAL);
    if (ppoll(&(struct pollfd){recording->fd, POLLIN, 0}, 1, &patience, NULL) == 0)
        return fail_with(EXIT_TIMED_OUT, error, "timed out");
    if (recv(recording->fd, &verdict, sizeof(verdict), MSG_WAITALL) != sizeof(verdict))
        return fail_with(EXIT_FAILED, error, "the dataplane hung up; it may have stopped");
    if (verdict.kind == CAPTURE_STARTED)
        return EXIT_OK;
    return fail_with(EXIT_FAILED, error, "%s",
                     verdict.kind == CAPTURE_BUSY
                         ? "another capture is running"
                         : "the dataplane does not understand; it may be of another release");
}

/* Root runs this, so it follows no link and writes over nothing. */
static enum exit_code create_file(struct recording *recording, const char *path,
                                  struct error *error)
{
    int fd = strcmp(path, "-") == 0
                 ? dup(STDOUT_FILENO)
                 : open(path, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, S_IRUSR | S_IWUSR);
    FILE *stream = fd >= 0 ? fdopen(fd, "w") : NULL;

    if (stream == NULL) {
        error_from_errno(error, "cannot create %s", path);
        return EXIT_FAILED;
    }
    recording->file = pcap_dump_fopen(recording->format, stream);
    if (recording->file == NULL)
        return fail_with(EXIT_FAILED, error, "%s", pcap_geterr(recording->format));
    return EXIT_OK;
}

static bool has_enough(const struct recording *recording)
{
    return (double)recording->frame_count >= recording->frames_max;
}

static void write_held(struct recording *recording)
{
    struct capture_record record;
    size_t used = 0;

    while (!has_enough(recording) && used + sizeof(record) <= recording->held_bytes) {
        memcpy(&record, recording->held + used, sizeof(record));
        if (used + sizeof(record) + record.kept_bytes > recording->held_bytes)
            break;

        /* In a file of this precision, the field for microseconds holds nanoseconds. */
        struct timespec time = clock_timespec(record.wall_ns);
        struct pcap_pkthdr header = {
            {time.tv_sec, time.tv_nsec}, record.kept_bytes, (uint32_t)record.amount};

        if (record.kind == CAPTURE_FRAME) {
            pcap_dump((u_char *)recording->file, &header, recording->held + used + sizeof(record));
            recording->frame_count++;
        } else {
            recording->lost_count += record.amount;
        }
        used += sizeof(record) + record.kept_bytes;
    }
    recording->held_bytes -= used;
    memmove(recording->held, recording->held + used, recording->held_bytes);
}

/* Returns false once the dataplane has closed. */
static bool receive_some(struct recording *recording)
{
    if (poll(&(struct pollfd){recording->fd, POLLIN, 0}, 1, LOOK_INTERVAL_MS) <= 0)
        return true;

    ssize_t length = recv(recording->fd, recording->held + recording->held_bytes,
                          sizeof(recording->held) - recording->held_bytes, 0);

    if (length > 0) {
        recording->held_bytes += (size_t)length;
        write_held(recording);
    }
    return length > 0;
}

static enum exit_code record(struct recording *recording, struct error *error)
{
    uint64_t deadline_ns = clock_monotonic_ns() + (uint64_t)(recording->seconds * NS_PER_S);

    for (bool is_open = true; is_open && !has_enough(recording);) {
        bool is_late = clock_monotonic_ns() >= deadline_ns;

        if (recording->ended_by == NULL && (is_late || is_interrupted)) {
            recording->ended_by = is_interrupted ? "signal" : "seconds";
            deadline_ns = clock_monotonic_ns() + PATIENCE_S * NS_PER_S;
            shutdown(recording->fd, SHUT_WR);
        } else if (is_late) {
            return fail_with(EXIT_TIMED_OUT, error, "timed out waiting for the last frames");
        }
        is_open = receive_some(recording);
        if (pcap_dump_flush(recording->file) != 0 || ferror(pcap_dump_file(recording->file))) {
            error_from_errno(error, "cannot write the capture");
            return EXIT_FAILED;
        }
    }
    if (has_enough(recording))
        recording->ended_by = "count";
    if (recording->ended_by == NULL)
        return fail_with(EXIT_FAILED, error, "the dataplane stopped; the file has what came first");
    return EXIT_OK;
}

static enum exit_code record_to(struct recording *recording, const char *path, json_t **result,
                                struct error *error)
{
    /* A second signal ends the program. */
    const struct sigaction action = {.sa_handler = on_signal,
                                     .sa_flags = (int)(SA_RESTART | SA_RESETHAND)};

    sigaction(SIGINT, &action, NULL);
    sigaction(SIGTERM, &action, NULL);
    if (create_file(recording, path, error) != EXIT_OK)
        return EXIT_FAILED;
    log_info("capturing up to %.0f frames for %g s; Ctrl-C ends it sooner", recording->frames_max,
             recording->seconds);

    enum exit_code code = record(recording, error);

    pcap_dump_close(recording->file);
    if (recording->lost_count > 0)
        log_warning("%" PRIu64 " frames came too fast and were lost; try --filter or --length",
                    recording->lost_count);
    if (strcmp(path, "-") != 0)
        *result = json_pack("{s:o, s:I, s:I, s:s?}", "file", json_text(path), "frames",
                            (json_int_t)recording->frame_count, "lost",
                            (json_int_t)recording->lost_count, "ended_by", recording->ended_by);
    return code;
}

enum exit_code command_capture(const struct invocation *invocation, json_t **result,
                               struct error *error)
{
    static struct recording recording;
    const char *path = invocation->operands[0];

    if (strcmp(path, "-") == 0 && isatty(STDOUT_FILENO))
        return fail_with(EXIT_USAGE, error, "frames are not for a terminal; pipe to tcpdump -r -");

    enum exit_code code = read_limits(invocation, &recording, error);

    if (code == EXIT_OK)
        code = begin(invocation, &recording, error);
    if (code == EXIT_OK)
        code = record_to(&recording, path, result, error);
    if (recording.format != NULL)
        pcap_close(recording.format);
    return code;
}
