/* The board's settings: lines of "name=value", from image/build/3-compile/init-settings.ts. */
#ifndef SETTINGS_H
#define	SETTINGS_H

int		 settings_load(const char *path);
/* An absent setting reads as "" or 0. */
const char	*setting(const char *name);
int		 setting_number(const char *name);

#endif
