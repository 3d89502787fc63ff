await $`sha256sum ${process.env.NETTAP_OUT}/disk.img > sums`;
