apiVersion: v1
kind: ConfigMap
metadata:
  name: retort
data:
  RETORT_PUBLIC_URL: https://retort.example.org
  RETORT_QUEUE_TYPE: quorum
  RETORT_WEB_URL: http://web:7480
  RETORT_INTAKE_URL: http://intake:7481
  RETORT_SCHEDULER_URL: http://scheduler:7482
  RETORT_LAB_URL: http://lab-controller:8000
  RETORT_DATAWAREHOUSE_URL: http://datawarehouse:7483
  RETORT_MATCHER_URL: http://matcher:7484
  RETORT_TRIGGER_URL: http://trigger:7485
  RETORT_REPORTER_URL: http://reporter:7486
  RETORT_BUILDER_URL: http://builder:7487
  RETORT_STORAGE_URL: http://storage:7488
