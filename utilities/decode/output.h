/* SPDX-License-Identifier: Apache-2.0 */

/* Writes a capture that only its owner can read. */

#ifndef SVR_DECODE_OUTPUT_H
#define SVR_DECODE_OUTPUT_H 1

struct svr_frame;

/* 'path' is "-" for standard output.  Each of these exits if it cannot write.
 */
struct svr_output *svr_output_open(const char *path, int link_type);
void svr_output_close(struct svr_output *);

/* Needs only the frame's time, data and lengths. */
void svr_output_write(struct svr_output *, const struct svr_frame *);

#endif /* utilities/decode/output.h */
