#include "port/sim/delay_line.h"

#include <string.h>
#include <sys/mman.h>

#define CHUNK_BYTES (128U << 10)
#define CHUNKS 2048U
#define RESERVE_CHUNKS 16U
/* Short frames take this much all the same, which bounds their number. */
#define LEAST_RECORD 64U
#define MOST_PENDING ((size_t)CHUNKS * CHUNK_BYTES / LEAST_RECORD)

struct chunk {
    struct chunk *next; /* in the order of writing, or among the spare ones */
    size_t holders;     /* the receiver's: frames not yet released, and the reader itself */
    uint8_t bytes[CHUNK_BYTES];
};

struct pending {
    nanos_t arrival;
    uint64_t serial; /* keeps frames that arrive together in order */
    struct sim_frame *packet;
};

static void *reserve(size_t size)
{
    void *memory = mmap(NULL, size, PROT_READ | PROT_WRITE,
                        MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);

    return memory == MAP_FAILED ? NULL : memory;
}

int delay_line_init(struct delay_line *line, struct error *err)
{
    line->chunks = reserve(CHUNKS * sizeof *line->chunks);
    line->heap = reserve(MOST_PENDING * sizeof *line->heap);
    if (!line->chunks || !line->heap)
        return error_no_memory(err);
    line->writing = line->reading = line->chunks;
    line->chunks_taken = line->chunks_touched = 1;
    line->reading->holders = 1;
    return 0;
}

void delay_line_free(struct delay_line *line)
{
    if (line->chunks)
        munmap(line->chunks, CHUNKS * sizeof *line->chunks);
    if (line->heap)
        munmap(line->heap, MOST_PENDING * sizeof *line->heap);
}

static size_t record_size(uint16_t length)
{
    return RTE_MAX(RTE_ALIGN_CEIL(sizeof(struct sim_frame) + length, _Alignof(struct sim_frame)),
                   (size_t)LEAST_RECORD);
}

bool delay_line_has_room(const struct delay_line *line)
{
    /* Pairs with the release in release_chunk(), so that the chunks counted are among the spare
     * ones. */
    size_t returned = atomic_load_explicit(&line->chunks_returned, memory_order_acquire);

    return line->chunks_taken - returned + RESERVE_CHUNKS <= CHUNKS;
}

/* Only this thread takes from the stack, so its top cannot go and come back meanwhile. */
static struct chunk *take_chunk(struct delay_line *line)
{
    struct chunk *chunk = atomic_load(&line->spare);

    while (chunk && !atomic_compare_exchange_weak(&line->spare, &chunk, chunk->next))
        continue;
    line->chunks_taken++;
    return chunk ? chunk : &line->chunks[line->chunks_touched++];
}

static struct sim_frame *frame_at(struct chunk *chunk, size_t offset)
{
    return (struct sim_frame *)(void *)(chunk->bytes + offset);
}

void delay_line_put(struct delay_line *line, const struct sim_frame *head, const uint8_t *data)
{
    size_t size = record_size(head->length);

    /* A length of 0 sends the reader on to the next chunk. */
    if (line->write_at + size + sizeof *head > CHUNK_BYTES) {
        frame_at(line->writing, line->write_at)->length = 0;
        line->writing->next = take_chunk(line);
        line->writing = line->writing->next;
        line->write_at = 0;
    }

    struct sim_frame *packet = frame_at(line->writing, line->write_at);

    *packet = *head;
    memcpy(packet->data, data, head->length);
    line->write_at += size;
    /* Pairs with the acquire in next_unread(). */
    atomic_store_explicit(&line->written,
                          atomic_load_explicit(&line->written, memory_order_relaxed) + 1,
                          memory_order_release);
}

static void release_chunk(struct delay_line *line, struct chunk *chunk)
{
    if (--chunk->holders > 0)
        return;
    chunk->next = atomic_load(&line->spare);
    while (!atomic_compare_exchange_weak(&line->spare, &chunk->next, chunk))
        continue;
    atomic_fetch_add_explicit(&line->chunks_returned, 1, memory_order_release);
}

static struct sim_frame *next_unread(struct delay_line *line)
{
    if (line->read == line->known_written)
        line->known_written = atomic_load_explicit(&line->written, memory_order_acquire);
    if (line->read == line->known_written)
        return NULL;
    if (frame_at(line->reading, line->read_at)->length == 0) {
        struct chunk *finished = line->reading;

        line->reading = finished->next;
        line->reading->holders = 1;
        line->read_at = 0;
        release_chunk(line, finished);
    }
    return frame_at(line->reading, line->read_at);
}

static bool comes_before(const struct pending *a, const struct pending *b)
{
    return a->arrival != b->arrival ? a->arrival < b->arrival : a->serial < b->serial;
}

static void push(struct delay_line *line, struct sim_frame *packet, uint64_t serial)
{
    struct pending entry = {packet->arrival, serial, packet};
    size_t at = line->heap_size++;

    for (; at > 0 && comes_before(&entry, &line->heap[(at - 1) / 2]); at = (at - 1) / 2)
        line->heap[at] = line->heap[(at - 1) / 2];
    line->heap[at] = entry;
}

/* Only frames that could come before the first are sorted, so the heap spans just the jitter. */
struct sim_frame *delay_line_peek(struct delay_line *line)
{
    struct sim_frame *packet;

    while ((packet = next_unread(line)) &&
           (line->heap_size == 0 || packet->earliest < line->heap[0].arrival)) {
        line->reading->holders++;
        line->read_at += record_size(packet->length);
        push(line, packet, ++line->read);
    }
    return line->heap_size ? line->heap[0].packet : NULL;
}

void delay_line_pop(struct delay_line *line)
{
    struct pending moved = line->heap[--line->heap_size];
    size_t at = 0;

    for (size_t child; (child = 2 * at + 1) < line->heap_size; at = child) {
        if (child + 1 < line->heap_size && comes_before(&line->heap[child + 1], &line->heap[child]))
            child++;
        if (comes_before(&moved, &line->heap[child]))
            break;
        line->heap[at] = line->heap[child];
    }
    line->heap[at] = moved;
}

void delay_line_requeue(struct delay_line *line, struct sim_frame *packet)
{
    push(line, packet, 0);
}

void delay_line_release(struct delay_line *line, const struct sim_frame *packet)
{
    release_chunk(line, &line->chunks[RTE_PTR_DIFF(packet, line->chunks) / sizeof *line->chunks]);
}
