/* The binary singleton form. Its checksums are mended first, or no change would get past them. */
#include "analysis.h"
#include "result/singletons/block.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    uint8_t *file = fuzz_copy(data, size, 0);
    uint32_t number = 0;

    for (size_t at = SINGLETON_PREAMBLE_SIZE; at + BLOCK_HEAD_SIZE <= size; number++) {
        size_t room = size - at - BLOCK_HEAD_SIZE;
        struct block_head head;

        block_head_get(file + at, number, &head);
        head.size = head.size < room ? head.size : (uint32_t)room;
        head.checksum = block_checksum(file + at + BLOCK_HEAD_SIZE, head.size);
        block_head_put(file + at, &head, number);
        at += BLOCK_HEAD_SIZE + head.size;
    }
    fuzz_analysis(file, size);
    free(file);
    return 0;
}
