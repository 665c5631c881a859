"""`vrdist check FILE`, which tries a user's method, loss or regulariser on generated problems."""
